"""Finds the header and the rows of numbers in a text file or a workbook."""

import csv
import re
import zipfile
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from ...errors import InputError
from ..damage import refusing_damage
from ..text import MAX_TEXT_BYTES, read_text

CLOCK = re.compile(
    r"(?:\d+[-./]\d+[-./]\d+[ T])?(\d+(?::[0-5]?\d){1,2}(?:[.,]\d+)?)(?: ?[AP]M|Z)?", re.IGNORECASE
)
_NUMBER = re.compile(r"[-+]?(\d{1,3}([., '’]\d{3})+|\d+|(?=[.,]\d))([.,]\d*)?([eE][-+]?\d+)?")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-#]?|(in )?(m?s|se[ck]\w*|min\w*|h|hours?|[hms:]+|milli.*|micro.*|.?M|.?mol.*"
    r"|.*/.*|m?s\W*[1¹]|a\.?u\.?)",
    re.IGNORECASE,
)
#: A spreadsheet's errors, such as #N/A and #DIV/0!, begin like comments.
_COMMENT = re.compile(r"#(?!N/?[AV]$|[A-Z/0]+[!?]$)")
_FORM = "Give two columns, time and concentration, under a header such as 'time_s,plasma_mM'."
_Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Sheet:
    """The columns that hold numbers: their names, and the rows with their line numbers.

    `points` is True where the format suggests decimal points: in workbooks, and between commas.
    """

    names: list[str]
    rows: _Rows
    points: bool

    def column(self, index: int) -> list[tuple[int, str]]:
        return [(line, cells[index]) for line, cells in self.rows]


def read_sheet(path: Path) -> Sheet:
    """Read a table with any usual separator and encoding, and any title lines."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path.suffix} files are not read. Save the table as .xlsx or CSV.")
    if path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file():
        return _sheet(_workbook(path), path, True)
    text = re.sub("[\xa0\u2009\u202f]", " ", read_text(path).replace("\u2212", "-"))
    lines = [line.strip(" \x1a") for line in text.replace("\0", "").splitlines()]
    # Commas come last but one, because they may be decimal marks; spaces may pad any of them.
    tables = {
        mark: [(number, _cells(line, mark)) for number, line in enumerate(lines, 1)]
        for mark in ";\t|, "
    }
    mark = max(tables, key=lambda one: sum(_is_data(cells) for _, cells in tables[one]))
    return _sheet(tables[mark], path, mark == ",", mark == " ")


def _workbook(path: Path) -> _Rows:
    import openpyxl

    damaged = f"{path.name} is damaged, locked or no workbook. Save it again, or as CSV."
    with refusing_damage(damaged), path.open("rb") as file:
        if sum(one.file_size for one in zipfile.ZipFile(file).infolist()) > 2 * MAX_TEXT_BYTES:
            raise InputError(f"{path.name} is too large. Copy the AIF into a file of its own.")
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = [(n, [_shown(one) for one in row]) for n, row in enumerate(sheet.values, 1)]
            if sum(_is_data(cells) for _, cells in rows) >= 3:
                sheets[sheet.title] = rows
    named = [rows for title, rows in sheets.items() if "aif" in title.lower()]
    if len(found := named or list(sheets.values())) > 1:
        raise InputError(
            f"{path.name} has {len(sheets)} sheets with numbers. Put 'AIF' into the name of the "
            "right one only."
        )
    return found[0] if found else []


def _shown(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | time):
        return f"{value:%H:%M:%S.%f}"
    return "" if value is None else str(value).strip()


def _cells(line: str, separator: str) -> list[str]:
    try:
        reader = csv.reader([line], delimiter=separator, skipinitialspace=separator != " ")
        row = line.split() if separator == " " else next(reader)
    except csv.Error:
        return [line]
    return [cell.strip(" \t\"'") for cell in row]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def _is_data(cells: list[str]) -> bool:
    return sum(map(_is_number, cells)) >= 2 and not _COMMENT.match(cells[0])


def _sheet(rows: _Rows, path: Path, points: bool, spaced: bool = False) -> Sheet:
    rows = [(line, cells) for line, cells in rows if any(cells)]
    data = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if not data:
        raise InputError(f"{path.name} holds no rows with two bare numbers. {_FORM}")

    def filled(index: int) -> list[int]:
        return [place for place, cell in enumerate(rows[index][1]) if _is_number(cell)]

    # A title may hold numbers too, but it has words where the rows have numbers.
    layouts = [filled(index) for index in data]
    usual = max(layouts[:50], key=layouts[:50].count)
    first = data[layouts.index(usual)]
    while first and not any(re.search(r"[^\W\deE]{2}", cell) for cell in rows[first - 1][1]):
        if not _is_data(rows[first - 1][1]):
            break
        first -= 1
    last = max(
        index for index in range(len(rows)) if index in data[-1:] or set(filled(index)) & set(usual)
    )
    body = [(line, cells) for line, cells in rows[first : last + 1] if not _COMMENT.match(cells[0])]
    used = sorted({place for _, row in body for place, cell in enumerate(row) if _is_number(cell)})
    width = len(body[0][1])
    head = [_spaced(cells, width) if spaced else cells for _, cells in rows[:first]][-2:]
    if head and len(head[-1]) == width - 1 >= 2 and used[-1] == width - 1:
        if body[0][1][0] != "1":
            raise InputError(
                f"The rows of {path.name} have more cells than its header. If commas are decimal "
                "marks, separate the columns by semicolons."
            )
        head = [["index", *head[-1]]]  # R leaves out the name of its row numbers.

    def picked(cells: list[str]) -> list[str]:
        return [cells[place] if place < len(cells) else "" for place in used]

    head = [picked(cells) for cells in head]
    remark = head and (_COMMENT.match(head[-1][0]) or head[-1][0].endswith((":", "=")))
    if head and any(map(_is_number, head[-1])) and not remark:
        raise InputError(
            f"Line {rows[first - 1][0]} of {path.name} lacks its time or its concentration. "
            "Complete or remove that line."
        )
    # Names and units may have a row each. A title fills only one cell.
    head = [
        cells
        for cells in head
        if sum(map(bool, cells)) > 1 or (cells is head[-1] and any(cells[1:]))
    ]
    head = [cells for cells in head if not any(map(_is_number, cells))]
    if len(head) == 2 and not all(_UNIT.fullmatch(cell) for cell in head[1]):
        head = head[1:]
    names = [" ".join(filter(None, parts)) for parts in zip(*head, strict=True)]
    return Sheet(names or [""] * len(used), [(n, picked(cells)) for n, cells in body], points)


def _spaced(cells: list[str], width: int) -> list[str]:
    """Join bracketed units to their names, as in 'time (s) Cp (mM)'. A title gives nothing."""
    names = re.findall(r"[^\s#(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(cells))
    words = [cell for cell in cells if cell != "#"]
    if len(names) != width and len(words) != width and any(map(_is_number, words)):
        return words if all(map(_is_number, words)) else []
    return names if len(names) == width else words if len(words) == width else []
