"""JSON sidecars, with the keys and units of BIDS."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..series import Acquisition
from .atomic import write_text
from .text import read_text

SIDECAR_VERSION = 1


def sidecar_path(image: Path) -> Path:
    """scan.nii.gz and scan.nii both go with scan.json."""
    return (image.with_suffix("") if image.suffix.lower() == ".gz" else image).with_suffix(".json")


def read_sidecar(image: Path) -> dict[str, Any]:
    """The sidecar of an image, or nothing if it has none."""
    path = sidecar_path(image)
    if not path.is_file():
        return _read_xtr(path.with_suffix(".xtr"))
    remedy = "Repair it, or remove it and enter the acquisition values yourself."
    try:
        content = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"The sidecar {path.name} is not valid JSON ({error}). {remedy}") from None
    if not isinstance(content, dict):
        raise InputError(f"The sidecar {path.name} holds no named values. {remedy}")
    version = number(content.get("PerfreconSidecarVersion"))
    if version is not None and version > SIDECAR_VERSION:
        raise InputError(
            f"The sidecar {path.name} was written by a newer napari-perfrecon. Update the plugin."
        )
    return content


def _read_xtr(path: Path) -> dict[str, Any]:
    """Madym's sidecar: lines from a name to a number, with TR in ms and a time as HHMMSS."""
    if not path.is_file():
        return {}
    lines = re.findall(
        r"^\s*([A-Za-z ]+).*?([-+]?[\d.,]+)\s*$", read_text(path), flags=re.MULTILINE
    )
    values = {name.lower().replace(" ", ""): number(text.replace(",", ".")) for name, text in lines}
    tr, stamp = values.get("tr"), values.get("timestamp")
    return {
        "FlipAngle": values.get("flipangle"),
        "RepetitionTimeExcitation": tr and tr / 1000,
        "AcquisitionTime": None if stamp is None else f"{stamp:013.6f}",
    }


def number(value: Any) -> float | None:
    """A finite number, also when it is quoted or alone in a list; otherwise None."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def flip_angles(sidecar: dict[str, Any], count: int) -> list[float | None]:
    """The angle of each of a file's volumes, from a list or from one number for all."""
    stated = sidecar.get("FlipAngle")
    if isinstance(stated, list) and len(stated) == count:
        return [number(angle) for angle in stated]
    return [number(stated)] * count


def acquisition_keys(acquisition: Acquisition, times: np.ndarray | None) -> dict[str, Any]:
    """The sidecar entries from which `read_series` recovers these values."""
    keys = {
        "EchoTime": acquisition.te,
        "RepetitionTimeExcitation": acquisition.tr,
        "FlipAngle": acquisition.flip_angle,
        "VolumeTiming": None if times is None else times.tolist(),
    }
    if acquisition.arterial_response != 1:
        keys["ArterialResponse"] = acquisition.arterial_response
    return {key: value for key, value in keys.items() if value is not None}


def write_sidecar(image: Path, content: dict[str, Any]) -> None:
    """Write the sidecar of an image, with the format's and the plugin's version."""
    stamp = {
        "PerfreconSidecarVersion": SIDECAR_VERSION,
        "GeneratedBy": f"napari-perfrecon {__version__}",
    }
    write_text(sidecar_path(image), json.dumps(stamp | content, indent=2) + "\n")
