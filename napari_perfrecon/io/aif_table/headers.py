"""What the names of an AIF table's columns say."""

import re
import unicodedata
from collections.abc import Sequence

from ...errors import InputError, UnclearError

TIME_UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
#: The technique of each unit, and its factor to mM or 1/s.
UNITS = {
    "mM": ("dce", 1.0),
    "uM": ("dce", 1e-3),
    "nM": ("dce", 1e-6),
    "M": ("dce", 1e3),
    "1/s": ("dsc", 1.0),
    "1/ms": ("dsc", 1e3),
}
UNIT_CHOICES = [
    *(("mM", "mmol/l"), ("uM", "µmol/l"), ("nM", "nmol/l"), ("M", "mol/l")),
    *(("1/s", "ΔR2* in 1/s"), ("1/ms", "ΔR2* in 1/ms")),
]
TIME_CHOICES = [("s", "seconds"), ("min", "minutes"), ("ms", "milliseconds"), ("h", "hours")]
MEDIA = [("plasma", "plasma"), ("blood", "whole blood")]
_TIME_WORDS = {
    "h": r"hh?:mm|h|hrs?|hours?|stunden?|heures?",
    "min": r"mm?:ss|mins?|minut[eoi][sn]?|minuti",
    "ms": r"ms|msecs?|milli ?se[ck]\w*",
    "s": r"s|se[ckg]s?|se(cond|kund|gund)\w*",
}
_TIME = r"t|times?|timestamp|clock|elapsed|\w*zeit|temps|tiempo|tempo|tijd|seconds|minutes"
_PLASMA = r"\w*plasma\w*|c[ _]?a?p|serum"
_BLOOD = r"\w*blood\w*|\w*blut\w*|sang|sangre|sangue|bloed|c[ _]?w?b|wb"
_PREFIXES = {"": 0, "m": -3, "milli": -3, "u": -6, "micro": -6, "mikro": -6, "n": -9, "nano": -9}
_PREFIX = "|".join(_PREFIXES)


def _names(name: str, words: str) -> re.Match[str] | None:
    # NFKC turns superscripts and subscripts into plain characters.
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    plain = re.sub(r"[{}$^]", "", plain.lower().replace("μ", "u").replace("\u2212", "-"))
    return re.search(rf"(?<![a-z])(?:{words})(?![a-z])", plain)


def time_unit(name: str) -> str | None:
    return next((unit for unit, words in _TIME_WORDS.items() if _names(name, words)), None)


def unit(name: str) -> str | None:
    """The key in `UNITS`, or None if the name has no unit."""
    if _names(name, r"(d|delta)?r_?2"):
        return "1/ms" if _names(name, "ms|msec") else "1/s"
    volume = rf"(?:[ _]*(?:/|per|[·*. _])[ _]*({_PREFIX}|d|c)(?:l|lit(?:er|re)s?))?"
    found = _names(name, rf"({_PREFIX})[ -]?mol(?:ar|es?)?{volume}") or _names(name, "([mun])m()")
    if found:
        power = _PREFIXES[found[1]] - (_PREFIXES | {"d": -1, "c": -2})[found[2] or ""]
        if known := {0: "M", -3: "mM", -6: "uM", -9: "nM"}.get(power):
            return known
    elif re.search(r"(^|[(\[_ ])M([)\]]|$)", name):
        return "M"
    if found or _names(name, r"[mu]?g ?/ ?[md]?l|a\.u|au|arb|signal|intensity|hu|(d|delta)?r_?1|%"):
        cause = "The AIF table's values are in a unit that cannot be converted. Is that wrong?"
        raise UnclearError(cause, "aif_unit", UNIT_CHOICES)
    return None


def medium(name: str) -> str | None:
    plasma, blood = _names(name, _PLASMA), _names(name, _BLOOD)
    if plasma and blood and not _names(name, r"(blood|blut)[ _-]?plasma|plasma sanguin"):
        raise UnclearError("The AIF's column names both blood and plasma.", "aif_medium", MEDIA)
    return "plasma" if plasma else "blood" if blood else None


def column_choices(names: Sequence[str]) -> list[tuple[int, str]]:
    return [(number, name or f"column {number}") for number, name in enumerate(names, 1)]


def columns(names: Sequence[str], time: int | None, value: int | None) -> tuple[int, int]:
    """The indices of time and curve. `time` and `value` are the user's, and count from 1."""
    places, listed = range(len(names)), column_choices(names)
    if any(one is not None and one - 1 not in places for one in (time, value)):
        raise InputError(f"The AIF table has columns 1 to {len(names)}. Choose among those.")
    if time is not None and time == value:
        raise InputError("Time and curve are the same column of the AIF table. Choose two.")
    free = [one for one in places if one + 1 != value]
    curves = [one for one in places if _names(names[one], f"aif|arter\\w*|{_PLASMA}|{_BLOOD}")]
    timed = [one for one in free if _names(names[one], _TIME)]
    timed = [one for one in timed if one not in curves] or timed
    # Of several, those with a unit are times, and not a count of time points.
    stated = [one for one in timed if time_unit(names[one])]
    timed = [time - 1] if time else stated[:1] or timed or (free[:1] if len(names) == 2 else [])
    cause = f"The AIF table has {len(names)} columns, and it is unclear which is"
    if len(timed) != 1:
        raise UnclearError(f"{cause} the time.", "aif_time_column", listed)
    counts = "index|frames?|row|no|nr"
    if not time and not stated and _names(names[timed[0]], counts):
        cause = "The AIF table counts frames, and names no time. Add a column of times."
        raise UnclearError(cause, "aif_time_column", listed)
    others = [one for one in places if one != timed[0]]
    for unwanted in (counts, _TIME, r"sd|std|se|sem|err\w*|tissue|tumou?r"):
        others = [one for one in others if not _names(names[one], unwanted)] or others
    others = [one for one in others if one in curves] or others
    # Blood beside plasma is one curve twice, and plasma needs no haematocrit.
    plasma = [one for one in others if _names(names[one], _PLASMA)]
    if len(plasma) == 1 and all(_names(names[one], f"{_PLASMA}|{_BLOOD}") for one in others):
        others = plasma
    if not value and len(others) != 1:
        raise UnclearError(f"{cause} the AIF.", "aif_column", listed)
    return timed[0], value - 1 if value else others[0]
