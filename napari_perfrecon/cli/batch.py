"""`perfrecon batch`: the same settings on many examinations, on Dask."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..errors import InputError
from ..study.storage.batch import Row, case_names, finished_row, run_case, write_summary
from ..study.storage.settings_file import SettingsFile, read_settings_file

Cases = dict[str, tuple[Path, SettingsFile, Path]]
Collect = Callable[[str, Row], None]


def batch(options: argparse.Namespace) -> int:
    """Returns 1 if any case failed."""
    settings, output = read_settings_file(options.settings), options.output.resolve()
    names = case_names(options.cases)
    cases = {
        name: (path.resolve(), settings, output / name)
        for name, path in zip(names, options.cases, strict=True)
    }
    if any(path in output.parents or path == output for path, _, _ in cases.values()):
        raise InputError("The output folder lies inside an examination. Choose one beside them.")
    rows = {name: row for name, case in cases.items() if (row := finished_row(*case))}
    skipped, waiting = len(rows), {name: case for name, case in cases.items() if name not in rows}
    with tqdm(total=len(cases), initial=skipped, unit="case", disable=not waiting) as bar:

        def collect(name: str, row: Row) -> None:
            rows[name] = row
            if row["status"] == "failed":
                bar.write(f"{name}: {row['message']}", file=sys.stderr)
            bar.update()

        if waiting and options.scheduler:
            _on_cluster(waiting, options.scheduler, collect)
        elif waiting:
            _locally(waiting, collect)
    write_summary({name: rows[name] for name in names}, output)
    failed = sum(row["status"] == "failed" for row in rows.values())
    print(
        f"{len(rows) - skipped - failed} done, {skipped} finished earlier, {failed} failed. See "
        f"{output / 'summary.csv'}"
    )
    return int(failed > 0)


def _locally(cases: Cases, collect: Collect) -> None:
    """Two cases at a time, in threads: it opens no port, and each case uses all cores anyway."""
    from dask.callbacks import Callback
    from dask.threaded import get

    def finished(key: tuple[str, str], row: Row, *_: Any) -> None:
        collect(key[1], row)

    graph = {("case", name): (partial(run_case, *case),) for name, case in cases.items()}
    with Callback(posttask=finished):
        get(graph, list(graph), num_workers=2)


def _on_cluster(cases: Cases, address: str, collect: Collect) -> None:
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, or leave it out to work "
            "locally."
        ) from error
    with client:
        futures = {client.submit(run_case, *case, pure=False): name for name, case in cases.items()}
        for future in as_completed(futures):
            try:
                row = future.result()
            except Exception as error:
                reason = (
                    f"The cluster lost this case ({type(error).__name__}). Check its workers' "
                    "memory and installation, and run again."
                )
                row = {"status": "failed", "message": reason}
            collect(futures[future], row)
