"""What an image shows, by the words of its ImageType or FrameType."""

from functools import lru_cache
from typing import NamedTuple

#: The Dixon images, in the order in which they are preferred, with each maker's words for them.
DIXON = {
    "water": {"W", "WATER"},
    "in-phase": {"IP", "IN_PHASE", "INPHASE"},
    "opposed-phase": {"OP", "OPP_PHASE", "OUT_PHASE", "OUT_OF_PHASE", "OUTPHASE", "OPPOSED_PHASE"},
    "fat": {"F", "FAT"},
}
_SUBTRACTIONS = {"SUB", "SUBTRACT", "SUBTRACTED", "SUBTRACTION"}
_MAPS = """
    CBV CBF RCBV RCBF RELCBV RELCBF RELCCBV MTT RELMTT TTP TMAX PBP GBP NEI KTRANS KEP IAUC PEI MIP
    MAXIMUM WASH_IN WASH_OUT WASHIN WASHOUT ADC FF FAT_FRACTION MAP PARAMETRIC QUANTITY
    STD_DEVIATION
"""
_MAP_WORDS = set(_MAPS.split())


class ImageType(NamedTuple):
    """`part` is "magnitude", "phase", "real" or "imaginary". The next two may be empty.

    Attributes:
        dixon: a key of `DIXON`.
        computed: "subtraction" or "map".
        derived: all its words, if it is not an original image.
    """

    part: str
    dixon: str
    computed: str
    derived: str


@lru_cache(maxsize=256)
def image_type(text: str, further: str = "") -> ImageType:
    """`further` holds what other elements say. Both have backslashes between their words."""
    values = [word.strip().replace(" ", "_") for word in text.upper().split("\\")]
    words = {*values[2:], *further.upper().split("\\")}
    parts = (
        part for part in ("phase", "real", "imaginary") if {part.upper(), part[0].upper()} & words
    )
    is_map = words & _MAP_WORDS or any(word.endswith("_MAP") for word in words)
    return ImageType(
        next(parts, "magnitude"),
        next((name for name, known in DIXON.items() if known & words), ""),
        "subtraction" if words & _SUBTRACTIONS else "map" if is_map else "",
        text if values[0] == "DERIVED" else "",
    )
