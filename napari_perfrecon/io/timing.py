"""Tells the TR from the frame interval, which NIfTI headers and sidecars both mix up."""

import re
from typing import Any

import numpy as np

from ..series import Start
from .series_builder import SHORTEST_INTERVAL, SeriesBuilder
from .sidecar import number

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
VOLUME_AT_ONCE = "a 3D acquisition measures all slices at once"
_HEADER = "header (pixdim[4])"


def seconds_of_day(text: object) -> float:
    """The time of HHMMSS.FFFFFF or HH:MM:SS.FFFFFF since midnight, or NaN."""
    match = re.match(r"(\d\d):?(\d\d):?(\d\d(\.\d*)?)", text) if isinstance(text, str) else None
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3]) if match else np.nan


def read_start(sidecar: dict[str, Any]) -> Start:
    """When the scan began, as far as its sidecar says."""
    clock = seconds_of_day(sidecar.get("AcquisitionTime"))
    return Start(None if np.isnan(clock) else clock, number(sidecar.get("SeriesNumber")))


def read_sidecar_values(sidecar: dict[str, Any], builder: SeriesBuilder) -> None:
    """Add TE, TR, the flip angle and the arterial response."""
    for name, key in (
        ("te", "EchoTime"),
        ("tr", "RepetitionTimeExcitation"),
        ("flip_angle", "FlipAngle"),
        ("arterial_response", "ArterialResponse"),
    ):
        value = number(sidecar.get(key))
        if value is None and sidecar.get(key) is not None:
            builder.notes.append(f"The sidecar's {key} is not one number and is not used.")
        builder.add_value(name, value, f"sidecar ({key})")
    # In echo-planar DSC one repetition is one frame; in a spoiled 3D sequence it is milliseconds.
    # A long RepetitionTime beside a very short TE can only be the time of a whole volume.
    repetition, te = number(sidecar.get("RepetitionTime")), builder.acquisition.te
    if repetition is not None and (repetition < SHORTEST_INTERVAL or (te or 0) >= 0.01):
        builder.add_value("tr", repetition, "sidecar (RepetitionTime)")


def read_frame_times(
    sidecar: dict[str, Any], step: float, unit: str, n_frames: int, builder: SeriesBuilder
) -> None:
    """Add frame times from the sidecar, or from the header's time `step` in `unit`."""
    for key in ("VolumeTiming", "FrameTimesStart"):
        if (listed := sidecar.get(key)) is None:
            continue
        if isinstance(listed, list) and len(listed) == n_frames:
            times = np.array([number(time) for time in listed], dtype=np.float64)
            builder.add_times(times, f"sidecar ({key})")
        else:
            builder.notes.append(
                f"The sidecar's {key} does not list {n_frames} times, and is not used."
            )
    if builder.times is None and (found := _interval(sidecar, step, unit, builder)):
        builder.add_times(np.arange(n_frames) * found[0], found[1])


def read_slice_times(sidecar: dict[str, Any], n_slices: int, builder: SeriesBuilder) -> None:
    """Add BIDS' SliceTiming, which starts at the last slice if the direction is "k-"."""
    if (listed := sidecar.get("SliceTiming")) is None:
        return
    listed = listed if isinstance(listed, list) else [listed]
    offsets = np.array([number(time) for time in listed], dtype=np.float64)
    direction, fault = sidecar.get("SliceEncodingDirection") or "k", None
    if sidecar.get("MRAcquisitionType") == "3D":
        fault = VOLUME_AT_ONCE
    elif direction not in ("k", "k-"):
        fault = "by SliceEncodingDirection, the slices do not lie along the file's third axis"
    offsets = offsets[::-1] if direction == "k-" else offsets
    builder.add_slice_times(offsets, n_slices, "sidecar (SliceTiming)", fault)


def _interval(
    sidecar: dict[str, Any], step: float, unit: str, builder: SeriesBuilder
) -> tuple[float, str] | None:
    repetition = number(sidecar.get("RepetitionTime"))
    if repetition is not None and repetition < SHORTEST_INTERVAL:
        repetition = None
    # Through text, so that the header's float32 15.84 does not become 15.840000152.
    header = float(f"{step:.7g}") * _SECONDS[unit] if unit in _SECONDS and step > 0 else None
    if header is not None and header < SHORTEST_INTERVAL:
        if repetition is None:
            builder.notes.append(
                f"The header's time step of {header * 1000:g} ms is too short for a frame "
                "interval; it is probably the TR. Enter the frame interval."
            )
        header = None

    if repetition is not None:
        # A step of exactly 1 is what most programs write when they know nothing.
        agrees = header and np.isclose(header, [repetition, 1000 * repetition], rtol=0.01).any()
        if header is None or step == 1 or agrees:
            return repetition, "sidecar (RepetitionTime)"
        builder.notes.append(
            f"The header gives {header:g} s between frames and the sidecar's RepetitionTime "
            f"{repetition:g} s. Enter the right frame interval."
        )
        return None
    if header is None:
        if unit not in _SECONDS and step > 0 and step != 1:
            builder.notes.append(
                f"The header's time step of {step:g} has no unit, and is not used. Enter the "
                "frame interval."
            )
        return None
    if header == 1:
        builder.notes.append(
            "The frame interval is exactly 1 s, which some programs write when they do not know "
            "it. Check it against the protocol."
        )
    return header, _HEADER
