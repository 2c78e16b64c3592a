"""Arterial input functions as tables of time and concentration."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .atomic import write_text
from .text import read_text

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_TIME_UNITS = (
    (r"ms|msec|milliseconds?", 1e-3),
    (r"min|mins|minutes?|minuten", 60.0),
    (r"s|sec|secs|seconds?|sekunden|secondes", 1.0),
)
_TIME_NAMES = r"t|time|times|zeit|temps|tiempo|tempo"
_FORM = "Give two columns, time and concentration, under a header such as 'time_s,plasma_mM'."


@dataclass(frozen=True, eq=False)
class AifTable:
    """A curve as it was listed.

    `seconds_per_unit` is None if the header names no time unit. `blood` is True if the header
    calls the values whole-blood concentrations, and `quantity` is "dsc" or "dce" if it names
    ΔR2* or a molar unit.
    """

    times: np.ndarray
    values: np.ndarray
    seconds_per_unit: float | None
    blood: bool = False
    quantity: str | None = None


def read_aif_table(path: Path) -> AifTable:
    """Read a table with any usual separator, decimal mark and encoding, and any title lines."""
    text = read_text(path).replace("\u2212", "-").replace("\xa0", " ").replace("\x00", "")
    lines = [
        (number, line.strip(" \x1a"))
        for number, line in enumerate(text.splitlines(), start=1)
        if line.strip(' \t,;|"\x1a')
    ]
    # Commas come last but one, because they may be decimal marks; spaces may pad any of them.
    tables = [
        _without_remarks([(number, _cells(line, mark)) for number, line in lines])
        for mark in ";\t|, "
    ]
    rows = max(tables, key=lambda table: sum(_is_data(cells) for _, cells in table))
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path.name} holds no rows with two numbers. {_FORM}")
    header = [cell.lower() for cell in rows[first - 1][1]] if first else []
    body = [(number, cells) for number, cells in rows[first:] if not cells[0].startswith("#")]
    width = len(body[0][1])
    for number, cells in body:
        if len(cells) != width or not _is_data(cells):
            raise InputError(
                f"Line {number} of {path.name} does not hold {width} numbers like the lines "
                "before it. Complete or remove that line."
            )
    if len(header) <= width and any(_NUMBER.fullmatch(cell) for cell in header):
        raise InputError(
            f"Line {rows[first - 1][0]} of {path.name} lacks its time or its concentration. "
            "Complete or remove that line."
        )
    table = np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in body])
    if len(header) == width - 1:
        header = ["index", *header]
    if len(header) != width:
        header = _spaced_header(header, width)
    time_column, value_column = _columns(header, width, path)
    times, values = table[:, time_column], table[:, value_column]
    if len(times) < 3 or not np.isfinite(table).all() or not (np.diff(times) > 0).all():
        raise InputError(
            f"The times in {path.name} do not increase over at least three rows. Sort the rows by "
            "time, and remove doubled ones."
        )
    time_name, name = (header[time_column], header[value_column]) if header else ("", "")
    unit = next((factor for words, factor in _TIME_UNITS if _names(time_name, words)), None)
    micromolar = _names(name, "[uµμ]m|[uµμ]mol")
    molar = micromolar or _names(name, "mm|mmol")
    quantity = "dsc" if "r2" in name else "dce" if molar else None
    values = values / (1000 if micromolar else 1)
    return AifTable(times, values, unit, _names(name, "blood|cb"), quantity)


def write_aif_table(path: Path, times: np.ndarray, values: np.ndarray, column: str) -> None:
    """Write seconds and values, under a header that names both units."""
    rows = "".join(f"{time:.9g},{value:.9g}\n" for time, value in zip(times, values, strict=True))
    write_text(path, f"time_s,{column}\n{rows}")


def _cells(line: str, separator: str) -> list[str]:
    try:
        reader = csv.reader([line], delimiter=separator, skipinitialspace=separator != " ")
        row = line.split() if separator == " " else next(reader)
    except csv.Error:
        return [line]
    cells = [cell.strip(" \t\"'") for cell in row]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    while len(cells) > 1 and not cells[0]:
        cells.pop(0)
    return cells or [""]


def _without_remarks(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Drop the columns that are empty or plain text in every row that has two numbers."""
    body = [cells for _, cells in rows if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2]
    used = {
        place for cells in body for place, cell in enumerate(cells) if re.match(r"[-+.,]?\d", cell)
    }
    if not body or used == set(range(max(map(len, body)))):
        return rows
    return [
        (number, [cell for place, cell in enumerate(cells) if place in used] or [""])
        for number, cells in rows
    ]


def _is_data(cells: list[str]) -> bool:
    return len(cells) >= 2 and all(_NUMBER.fullmatch(cell) for cell in cells)


def _names(cell: str, words: str) -> bool:
    return re.search(rf"(?<![a-zµμ])({words})(?![a-z])", cell) is not None


def _spaced_header(cells: list[str], width: int) -> list[str]:
    """Join bracketed units to their names, as in 'time (s) Cp (mM)'. A title gives nothing."""
    names = re.findall(r"[^\s#(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(cells))
    return names if len(names) == width else []


def _columns(header: list[str], width: int, path: Path) -> tuple[int, int]:
    time_name = re.compile(rf"\W*({_TIME_NAMES})(?![a-z])")
    timed = [index for index, name in enumerate(header) if time_name.match(name)]
    if width == 2:
        return (1, 0) if timed == [1] else (0, 1)
    others = [index for index, name in enumerate(header) if not _names(name, "index|frame|row|no")]
    others = [index for index in others if index not in timed]
    if len(others) > 1:
        others = [index for index in others if _names(header[index], "aif|plasma|cp|blood|cb")]
    if len(timed) != 1 or len(others) != 1:
        raise InputError(
            f"{path.name} has {width} columns, and it is unclear which to use. {_FORM}"
        )
    return timed[0], others[0]
