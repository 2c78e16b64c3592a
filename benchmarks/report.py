"""Puts measured tables into the docs, between markers, so that each stands once."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(name: str, text: str, page: str = "benchmarks.md") -> None:
    """Print the text, and let it replace what stands between the markers of this name."""
    print(f"\n{text}\n", flush=True)
    path = DOCS / page
    pattern = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
    content, found = re.subn(
        pattern, lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text("utf-8"), flags=re.S
    )
    if not found:
        raise SystemExit(f"{path} has no marker '{name}'.")
    path.write_text(content, "utf-8")
