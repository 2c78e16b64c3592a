"""Finds what only a programmer would write."""

import re

_JARGON = re.compile(
    r"\b(?:nan|inf)\b|(?<![\w.])\d[\d.]*e[-+]\d+"  # As Python prints them
    r"|(?<![\w.])(?:[1-9]\d*\.\d{4,}|0\.0*[1-9]\d{4,})(?![\d.]*\.\d)",  # Too many digits
    re.IGNORECASE,
)


def jargon(texts):
    return sorted({text for text in texts if _JARGON.search(text)})
