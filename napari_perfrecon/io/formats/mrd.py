"""ISMRMRD files."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...sampling.raw import RawKSpace
from ...wording import readable
from ..candidates import Progress
from ..partitions import assemble_scan
from ..readouts import Layout, Readout, refuse
from ..series_builder import SeriesBuilder, check_size
from .base import Format, Reader

_NOT_IMAGES = (
    "ACQ_IS_NAVIGATION_DATA",
    "ACQ_IS_PHASECORR_DATA",
    "ACQ_IS_HPFEEDBACK_DATA",
    "ACQ_IS_DUMMYSCAN_DATA",
    "ACQ_IS_RTFEEDBACK_DATA",
    "ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA",
    "ACQ_IS_PHASE_STABILIZATION_REFERENCE",
    "ACQ_IS_PHASE_STABILIZATION",
)
_OTHER_AXES = {
    "contrast": "several echoes",
    "set": "several sets, as in flow encoding",
}


def _flagged(heads: np.ndarray, *flags: str) -> np.ndarray:
    import ismrmrd

    bits = sum(1 << (getattr(ismrmrd, flag) - 1) for flag in flags)
    return np.asarray(heads["flags"] & np.uint64(bits) != 0)


def read_mrd(path: Path, progress: Progress, spokes_per_frame: int | None) -> RawKSpace:
    """Repetitions are the frames; without them, cardiac phases are."""
    import ismrmrd

    with h5py.File(path, "r") as file:
        groups = [one for one in file.values() if isinstance(one, h5py.Group)]
        groups = [one for one in groups if {"xml", "data"} <= set(one)]
        if not groups:
            raise InputError(
                f"{path.name} holds no ISMRMRD raw data. Convert the scan with its vendor's "
                "converter."
            )
        header = ismrmrd.xsd.CreateFromDocument(groups[0]["xml"][0])
        table = groups[0]["data"]
        layout = _layout(header.encoding[0])
        n_coils = int(table[0]["head"]["active_channels"])
        check_size((len(table), 1 + n_coils, layout.matrix[1]), path.name)
        parts = []
        for first in range(0, len(table), 2000):
            progress(first / len(table))
            parts.append(table[first : first + 2000])
    records, builder = np.concatenate(parts), SeriesBuilder()
    heads = records["head"]
    is_noise = _flagged(heads, "ACQ_IS_NOISE_MEASUREMENT")
    wanted = ~is_noise & ~_flagged(heads, *_NOT_IMAGES) & (heads["encoding_space_ref"] == 0)
    _check(heads[wanted])
    _sequence_values(header.sequenceParameters, builder)
    readouts = _readouts(records[wanted], header, layout, _tick(header, heads[wanted], builder))
    for head in heads[wanted][::-1]:
        layout.positions[int(head["idx"]["slice"])] = head["position"].astype(np.float64)
    if readouts:
        head = heads[wanted][0]
        directions = np.array([head["read_dir"], head["phase_dir"], head["slice_dir"]], float)
        if abs(np.linalg.det(directions)) > 0.9:
            layout.directions, layout.oriented = directions, True
    noise = [_samples(one) for one in records[is_noise]]
    _partitions(readouts, heads[wanted], header, layout)
    return assemble_scan(readouts, noise, layout, builder, spokes_per_frame)


def _partitions(readouts: list[Readout], heads: np.ndarray, header: Any, layout: Layout) -> None:
    counters = heads["idx"]["kspace_encode_step_2"].astype(int)
    if len(np.unique(counters)) < 2:
        return
    # The sign of Siemens' kz is not verified, and the wrong one would mirror the slab.
    if "SIEMENS" in str(getattr(header.acquisitionSystemInformation, "systemVendor", "")).upper():
        layout.oriented = False
    encoding = header.encoding[0]
    encoded, wanted = encoding.encodedSpace, encoding.reconSpace
    limits = encoding.encodingLimits.kspace_encoding_step_2
    centre = limits.center if limits else encoded.matrixSize.z // 2
    for one, counter in zip(readouts, counters.tolist(), strict=True):
        one.partition = counter - centre
    layout.set_slab(
        encoded.matrixSize.z, encoded.fieldOfView_mm.z, wanted.matrixSize.z, wanted.fieldOfView_mm.z
    )


def _samples(record: Any) -> np.ndarray:
    head, values = record["head"], np.asarray(record["data"]).view(np.complex64)
    return values.reshape(head["active_channels"], head["number_of_samples"])


def _layout(encoding: Any) -> Layout:
    """Phase oversampling stays in the images. A reduced phase resolution is filled with zeros."""
    kind = encoding.trajectory.value
    if kind not in ("cartesian", "radial", "goldenangle"):
        refuse(f"the trajectory '{kind}'")
    encoded, wanted = encoding.encodedSpace, encoding.reconSpace
    size_x = wanted.fieldOfView_mm.x / wanted.matrixSize.x
    if kind != "cartesian":
        sizes = (size_x, wanted.fieldOfView_mm.y / wanted.matrixSize.y, wanted.fieldOfView_mm.z)
        return Layout((wanted.matrixSize.y, wanted.matrixSize.x), sizes)
    oversampling = max(1.0, encoded.fieldOfView_mm.x / wanted.fieldOfView_mm.x)
    n_x = max(wanted.matrixSize.x, round(encoded.matrixSize.x / oversampling))
    pixel_y = wanted.fieldOfView_mm.y / wanted.matrixSize.y
    n_y = max(encoded.matrixSize.y, round(encoded.fieldOfView_mm.y / pixel_y))
    width = encoded.fieldOfView_mm.x / oversampling
    sizes = (width / n_x, encoded.fieldOfView_mm.y / n_y, wanted.fieldOfView_mm.z)
    return Layout((n_y, n_x), sizes, oversampling)


def _check(heads: np.ndarray) -> None:
    if _flagged(heads, "ACQ_IS_REVERSE").any():
        refuse("reversed readouts, as in EPI")
    for counter, name in _OTHER_AXES.items():
        if len(np.unique(heads["idx"][counter])) > 1:
            refuse(name)
    if all(len(np.unique(heads["idx"][counter])) > 1 for counter in ("repetition", "phase")):
        refuse("both repetitions and cardiac phases")
    if len(heads) and np.ptp(heads["slice_dir"], axis=0).max() > 1e-3:
        refuse("slices that are not parallel")


def _sequence_values(values: Any, builder: SeriesBuilder) -> None:
    for name, key, scale in (
        ("tr", "TR", 1e-3),
        ("te", "TE", 1e-3),
        ("flip_angle", "flipAngle_deg", 1),
    ):
        if listed := getattr(values, key, None):
            builder.add_value(name, round(listed[0] * scale, 9), f"ISMRMRD header ({key})")


def _tick(header: Any, heads: np.ndarray, builder: SeriesBuilder) -> float:
    """Seconds for each count of the time stamps. The format leaves it to the vendor."""
    stamps = heads["acquisition_time_stamp"].astype(np.float64)
    if len(stamps) < 2 or np.ptp(stamps) == 0:
        return np.nan
    if "SIEMENS" in str(getattr(header.acquisitionSystemInformation, "systemVendor", "")).upper():
        return 0.0025
    steps = np.diff(stamps[heads["idx"]["slice"] == heads["idx"]["slice"][0]])
    usual = steps[steps <= 2 * np.median(steps) + 1].mean() if steps.size else 0
    for tick in (0.0025, 0.001):
        if builder.acquisition.tr and abs(usual * tick / builder.acquisition.tr - 1) < 0.15:
            return tick
    builder.notes.append(
        "The unit of the readouts' time stamps is not known. Enter the frame interval."
    )
    return np.nan


def _readouts(records: np.ndarray, header: Any, layout: Layout, tick: float) -> list[Readout]:
    encoding, heads = header.encoding[0], records["head"]
    radial = encoding.trajectory.value != "cartesian"
    limits = encoding.encodingLimits.kspace_encoding_step_1
    centre = limits.center if limits else encoding.encodedSpace.matrixSize.y // 2
    mode = getattr(getattr(encoding.parallelImaging, "calibrationMode", None), "value", "")
    # A separate calibration scan may have another contrast, so it enters no frame.
    apart = _flagged(heads, "ACQ_IS_PARALLEL_CALIBRATION") & (mode in ("separate", "external"))
    unit = _trajectory_unit(records, layout) if radial and len(records) else None
    readouts = []
    for record, head, calibration in zip(records, heads, apart, strict=True):
        index, length = head["idx"], int(head["number_of_samples"])
        kept = slice(int(head["discard_pre"]), length - int(head["discard_post"]))
        points = None if unit is None else record["traj"].reshape(length, -1)[kept, 1::-1] * unit
        frame = -1 if calibration else int(index["repetition"]) + int(index["phase"])
        z, row = int(index["slice"]), int(index["kspace_encode_step_1"]) - centre
        echo = (int(head["center_sample"]) or length // 2) - kept.start
        seconds = float(head["acquisition_time_stamp"]) * tick
        readouts.append(Readout(_samples(record)[:, kept], frame, z, row, echo, seconds, points))
    return readouts


def _trajectory_unit(records: np.ndarray, layout: Layout) -> np.ndarray:
    """To cycles per field of view. Writers put the edge of k-space at 0.5, at π, or at N / 2."""
    if records["head"]["trajectory_dimensions"].min() < 2:
        refuse("radial spokes whose trajectory the file does not store")
    dimensions = int(records["head"]["trajectory_dimensions"][0])
    edge = max(float(np.abs(one.reshape(-1, dimensions)[:, :2]).max()) for one in records["traj"])
    matrix = np.array(layout.matrix, dtype=np.float64)
    for candidate, unit in (
        (0.5, matrix),
        (np.pi, matrix / (2 * np.pi)),
        (matrix.max() / 2, np.ones(2)),
        (matrix.max(), np.full(2, 0.5)),
    ):
        if abs(edge / candidate - 1) < 0.08:
            return np.asarray(unit)
    refuse(f"a trajectory in an unknown unit, which ends at {readable(edge)}")


FORMAT = Format(
    "ismrmrd",
    "ISMRMRD",
    (".h5", ".hdf5", ".mrd", ".ismrmrd"),
    raw=Reader(read_mrd, ("spokes_per_frame",)),
)
