"""Applies saved settings to one examination of a cohort. It runs on any Dask worker."""

import hashlib
import json
import shutil
import uuid
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.atomic import write_text
from ...io.table import table_text
from ...perfusion.quantities import QUANTITIES
from ..evaluation.tables import category_shares, scale_of
from ..steps.loading import load_study
from ..steps.mapping import current_maps, with_maps
from ..steps.preparation import prepare
from ..steps.reconstruction import reconstruct_slices
from .export import save_maps
from .settings_file import SettingsFile

RESULT = "result.json"
RESULT_VERSION = 1

Row = dict[str, Any]


def case_names(paths: Sequence[Path]) -> list[str]:
    """A folder name for each case: its own, with as many parents as tell it from the others."""
    resolved = [path.resolve() for path in paths]
    for path, count in Counter(resolved).items():
        if count > 1:
            raise InputError(f"{path} is listed {count} times. List each examination once.")
    for depth in range(1, max(len(path.parts) for path in resolved) + 1):
        for stem in (True, False):
            parts = ([*p.parts[-depth:-1], _stem(p) if stem else p.name] for p in resolved)
            names = ["_".join(words).strip("/\\:_.") for words in parts]
            if len({name.lower() for name in names} - {"", "summary.csv"}) == len(names):
                return names
    raise InputError("Two examinations have names that differ only in case. Rename one of them.")


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem if path.is_file() else path.name


def _key(path: Path, settings: SettingsFile) -> str:
    """Changes with the settings, and with the size or the date of any file of the case."""
    sidecar = path.with_name(f"{_stem(path)}.json") if not path.is_dir() else None
    files = [path, sidecar] if sidecar else sorted(path.rglob("*"))
    state = [
        (one.name, one.stat().st_size, one.stat().st_mtime_ns) for one in files if one.is_file()
    ]
    return hashlib.sha256(f"{settings.text()}{state}".encode()).hexdigest()


def finished_row(path: Path, settings: SettingsFile, folder: Path) -> Row | None:
    """The result of an earlier run on the same files with the same settings."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        result = json.loads((folder / RESULT).read_text("utf-8"))
        if result["key"] == _key(path, settings):
            return dict(result["row"])
    return None


def run_case(path: Path, settings: SettingsFile, folder: Path) -> Row:
    """Map one examination into `folder`, which appears whole or not at all. It never raises."""
    scratch = folder.with_name(f".{folder.name}.{uuid.uuid4().hex}.partial")
    try:
        if folder.exists() and not (folder / RESULT).is_file():
            raise InputError(
                f"{folder} exists and holds no result of a batch. Move it, or choose another "
                "output."
            )
        key, row = _key(path, settings), _analyse(path, settings, scratch)
        result = {"version": RESULT_VERSION, "key": key, "row": row}
        write_text(scratch / RESULT, json.dumps(result))
        if folder.exists():
            folder.rename(scratch.with_suffix(".old"))
        scratch.rename(folder)
        return row
    except (InputError, OSError) as error:
        return {"status": "failed", "message": str(error)}
    except Exception as error:
        message = f"Unexpected error ({type(error).__name__}: {error})."
        return {"status": "failed", "message": message}
    finally:
        for leftover in (scratch, scratch.with_suffix(".old")):
            shutil.rmtree(leftover, ignore_errors=True)


def _analyse(path: Path, settings: SettingsFile, folder: Path) -> Row:
    study = settings.applied_to(load_study(path))
    if (preparation := settings.sections["preparation"]) != study.preparation:
        study = deque(prepare(study, preparation), maxlen=1)[0][1].change(curves=study.curves)
    study = study.change(use_reconstruction=settings.reconstruct or not study.has_reference)
    if study.use_reconstruction:
        (last,) = deque(reconstruct_slices(study, range(len(study.tissue))), maxlen=1)
        study = study.change(reconstruction=last.reconstruction)
    study = with_maps(study)
    save_maps(study, folder)
    maps = current_maps(study)
    medians = {
        f"median {QUANTITIES[name].title}": float(np.nanmedian(values))
        for name, values in maps.values.items()
        if np.isfinite(values).any() and not QUANTITIES[name].categories
    }
    medians |= {
        f"{QUANTITIES[name].label}, {category} (%)": share
        for name, values in maps.values.items()
        for category, share in category_shares(name, values).items()
        if np.isfinite(share)
    }
    counts = {"tissue voxels": maps.n_voxels, "voxels with NaN": sum(maps.failures.values())}
    message = " ".join(dict.fromkeys([maps.omitted, *maps.warnings, *study.series.notes])).strip()
    further: Row = {f"Tmax > {limit:g} s (ml)": ml for limit, ml in maps.tmax_volumes.items()}
    if "cbv" in maps.values:
        further["scale of CBF and CBV"] = (
            maps.normalisation["cbv"] if scale_of(maps, "cbv") else "as measured"
        )
    return {"status": "done", "message": message, **counts, **medians, **further}


def write_summary(rows: dict[str, Row], output: Path) -> None:
    """One line for each case. Remnants of workers that were killed are removed."""
    keys = (key for row in rows.values() for key in row if key != "message")
    columns = list(dict.fromkeys(["status", *keys, "message"]))
    lines = [[name, *map(row.get, columns)] for name, row in rows.items()]
    write_text(output / "summary.csv", table_text([["case", *columns], *lines]))
    for leftover in output.glob(".*.partial"):
        if leftover.name[1:].rsplit(".", 2)[0] in rows:
            shutil.rmtree(leftover, ignore_errors=True)
