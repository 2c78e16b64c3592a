"""Numbers and clock times as people write them. Cells come with their line number."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError, UnclearError
from .cells import CLOCK, Sheet

DECIMALS = [("point", "a point, as in 1,234.5"), ("comma", "a comma, as in 1.234,5")]


def _number(cell: str, decimal: str) -> float | None:
    mark, group = (".", ",") if decimal == "point" else (",", ".")
    whole = rf"\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+"
    if not re.fullmatch(rf"(?=[^eE]*\d)[-+]?({whole})([{mark}]\d*)?([eE][-+]?\d+)?", cell):
        return None
    value = float(re.sub(f"[{group} '’]", "", cell).replace(",", "."))
    return value if np.isfinite(value) else None


def numbers(cells: Sequence[tuple[int, str]], decimal: str | None, sheet: Sheet) -> np.ndarray:
    """A column's values. The decimal mark is the one under which all of them are numbers."""
    marks = [decimal] if decimal else ["point", "comma"]
    read = {mark: [_number(cell, mark) for _, cell in cells] for mark in marks}
    fit = [mark for mark in marks if None not in read[mark]]
    if not fit:
        line, cell = cells[min(read.values(), key=lambda one: one.count(None)).index(None)]
        raise InputError(
            f"Line {line} of the AIF table has '{cell[:20]}' where a number like those of the "
            "other lines belongs. Correct or remove that line."
        )
    if len(fit) == 2 and read["point"] != read["comma"]:
        # Every mark has three digits after it. Grouping leaves the values below 1000 bare,
        # and makes a smooth curve only if it is undone; the other columns may also tell.
        marked = [cell for _, cell in cells if re.search("[.,]", cell)]
        bare = [abs(float(cell)) for _, cell in cells if re.fullmatch(r"[-+]?\d+", cell)]
        as_decimal, as_group = ("comma", "point") if "," in marked[0] else ("point", "comma")
        shown = {
            mark
            for _, row in sheet.rows
            for cell in row
            for mark, other in (("point", "comma"), ("comma", "point"))
            if _number(cell, mark) is not None and _number(cell, other) is None
        }
        largest = max(abs(_number(cell, as_decimal) or 0) for cell in marked)
        if len(shown) == 1:
            fit = list(shown)
        elif as_decimal == "point" and (sheet.points or max(bare, default=0) <= 2 * largest):
            fit = ["point"]
        elif sheet.points and max(bare, default=0) > 10 * largest:
            fit = [as_group]
        else:
            cause = f"'{marked[0]}' in the AIF table can be read two ways. What marks decimals?"
            raise UnclearError(cause, "aif_decimal", DECIMALS)
    return np.array(read[fit[0]], dtype=float)


def clock_seconds(cells: Sequence[tuple[int, str]], unit: str | None) -> tuple[np.ndarray, str]:
    """Seconds, and how they were read. `unit` is that of the first of two parts, if known."""
    found = [CLOCK.fullmatch(cell) for _, cell in cells]
    if None in found:
        line = cells[found.index(None)][0]
        raise InputError(f"Line {line} of the AIF table has no clock time like the others. Add it.")
    parts = [[float(x) for x in one[1].replace(",", ".").split(":")] for one in found if one]
    seconds = np.array([sum(x * 60**n for n, x in enumerate(one[::-1])) for one in parts])
    form = "h:mm:ss" if max(map(len, parts)) == 3 else "h:mm" if unit == "h" else "m:ss"
    seconds *= 60 if form == "h:mm" else 1
    if form != "m:ss":
        # Midnight, or noon on a 12-hour clock, may pass.
        steps = np.diff(seconds, prepend=seconds[0])
        seconds += 43200 * np.cumsum(np.where(steps < -36000, np.rint(-steps / 43200), 0))
    if form != "m:ss" and seconds[0] >= 600:
        return seconds - seconds[0], "of day, with the first row at the first frame"
    return seconds, f"as {form}"
