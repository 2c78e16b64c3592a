"""Tables as text that a spreadsheet opens without running any of it."""

import csv
import io
import math
from collections.abc import Iterable, Sequence


def table_text(rows: Iterable[Sequence[object]], separator: str = ",") -> str:
    """CSV text. NaN is an empty cell, and text that looks like a formula gets a leading quote."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\r\n")
    writer.writerows([_cell(value) for value in row] for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, str):
        risky = value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)
