"""The peak memory of `perfrecon recon` on large 3D raw files. Linux or macOS."""

import argparse
import os
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

from napari_perfrecon.sampling.disk import scratch_folder
from tests.io.make_large import WRITERS, Scan

from .report import publish, table

_FORMATS = {"ismrmrd": ".h5", "twix": ".dat", "bart": ".cfl", "numpy": ".npy"}
_LABELS = {"ismrmrd": "ISMRMRD", "twix": "twix", "bart": "BART", "numpy": "NumPy"}
_KINDS = {"cartesian": "Cartesian", "stars": "stack of stars"}
_N_Z, _SIZE, _COUNT = 48, 192, 48


def measure(name: str, kind: str, gigabytes: float, n_coils: int) -> list[str]:
    """The file grows by its frames. Arrays store the zeros of a Cartesian scan too."""
    radial, suffix = kind == "stars", _FORMATS[name]
    gridded = name in ("bart", "numpy") and not radial
    frame_bytes = 8 * n_coils * _N_Z * _SIZE * (_SIZE if gridded else 2 * _COUNT)
    scan = Scan(max(2, round(gigabytes * 1e9 / frame_bytes)), _N_Z, _SIZE, n_coils, _COUNT, radial)
    with tempfile.TemporaryDirectory(dir=scratch_folder()) as folder:
        path, output = Path(folder, f"k{suffix}"), Path(folder, "images.nii")
        # A child's peak starts at that of its parent, so another process writes.
        with get_context("spawn").Pool(1) as pool:
            pool.apply(WRITERS[suffix], (path, scan))
        options = ["--iterations", "2", "-o", str(output)]
        options += ["--axes", "t,c,z,y,x"] * (name == "numpy" and radial)
        options += ["--angles", "golden"] * (name in ("twix", "numpy") and radial)
        command = [sys.executable, "-m", "napari_perfrecon", "recon", str(path), *options]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"perfrecon failed on the {name} file.")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        sizes = (path.stat().st_size, output.stat().st_size, peak)
    seconds = f"{usage.ru_utime + usage.ru_stime:.0f}"
    label = f"{_LABELS[name]}, {_KINDS[kind]}"
    return [label, str(scan.n_frames), *(f"{one / 1e9:.2f}" for one in sizes), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=10)
    parser.add_argument("--coils", type=int, default=32)
    cases = [f"{name}-{kind}" for name in _FORMATS for kind in _KINDS]
    parser.add_argument(
        "--cases", nargs="+", choices=cases, default=["ismrmrd-cartesian", "twix-stars"]
    )
    options, rows = parser.parse_args(), []
    for case in options.cases:
        name, kind = case.split("-")
        rows.append(measure(name, kind, options.gigabytes, options.coils))
        print(rows[-1], flush=True)
    header = ["Scan", "Frames", "File (GB)", "Result (GB)", "Peak memory (GB)", "Processor seconds"]
    setup = f"{_SIZE}×{_SIZE}×{_N_Z} voxels from {options.coils} coils, with two iterations."
    publish("memory", f"{setup}\n\n{table(header, rows)}")


if __name__ == "__main__":
    main()
