"""How long whole commands take, over dcm2niix converting the same folder in the same run.

It needs Debian's dcm2niix and dcmtk. The examination is made once, and kept in `.cache`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from tests.data import DATA, save_small_dsc

from .report import publish, table

EXAM = Path(__file__).with_name(".cache") / "jpeg-exam"
PERFRECON = (sys.executable, "-P", "-m", "napari_perfrecon")
REPEATS = 3
#: Half of the 30 s that compiling took, in seconds.
COMPILING_TARGET = 15


def make_exam(scratch: Path) -> None:
    script, made = DATA / "../cases/dsc_exam.py", EXAM.with_suffix(".partial")
    subprocess.run([sys.executable, script, scratch / "exam", "tumour"], check=True)
    made.mkdir(parents=True, exist_ok=True)
    commands = [["dcmcjpeg", one, made / one.name] for one in scratch.glob("exam/dicom/5_*")]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(subprocess.check_call, commands))
    made.rename(EXAM)


def seconds(command: tuple[object, ...], scratch: Path, cache: str = "kernels") -> float:
    """One run in an empty folder, with bytecode and threads as an installation has them."""
    unset = ("PYTHONDONTWRITEBYTECODE", "OPENBLAS_NUM_THREADS")
    variables = {name: value for name, value in os.environ.items() if name not in unset}
    variables["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    variables["NUMBA_CACHE_DIR"] = str(scratch / cache)
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        words, start = list(map(str, command)), time.perf_counter()
        done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, check=False)
        if done.returncode:
            sys.exit(f"{' '.join(words)} failed:\n{done.stderr.decode()}")
        return time.perf_counter() - start


def main(scratch: Path) -> None:
    if not EXAM.exists():
        make_exam(scratch)
    peer, maps = ("dcm2niix", "-z", "n", "-o", ".", EXAM), (*PERFRECON, "dsc", EXAM, "-o", "maps")
    targets = {
        "`perfrecon --help`": ((*PERFRECON, "--help"), 0.15),
        "Opening the folder": ((*PERFRECON, "info", EXAM), 1.2),
        "From the folder to all DSC maps": (maps, 3),
        "The same with motion correction": ((*maps, "--correct-motion"), 5),
    }
    seconds((*maps, "--correct-motion"), scratch)  # This leaves bytecode and kernels for all.
    commands = [peer, *(command for command, _ in targets.values())]
    # Taking turns spreads the machine's changes of speed over all commands.
    rounds = [[seconds(command, scratch) for command in commands] for _ in range(REPEATS)]
    unit, *times = map(median, zip(*rounds, strict=True))
    rows = [["dcm2niix", f"{unit:.2f}", "1", ""]]
    for (label, (_, target)), taken in zip(targets.items(), times, strict=True):
        rows.append([label, f"{taken:.2f}", f"{taken / unit:.2f}", str(target)])

    recon = (*PERFRECON, "recon", save_small_dsc(scratch / "small.nii"), "-o", "fast.nii")
    first, second = (seconds(recon, scratch, "empty") for _ in range(2))
    taken, label = first - second, "Compiling for the first reconstruction"
    rows.append([label, f"{taken:.1f}", f"{taken / unit:.2f}", f"{COMPILING_TARGET} s"])
    publish("waits", table(["Wait", "Seconds", "Over dcm2niix", "Target: at most"], rows))


if __name__ == "__main__":
    if not (shutil.which("dcm2niix") and shutil.which("dcmcjpeg")):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
