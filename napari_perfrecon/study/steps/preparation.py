"""Motion correction and frame averaging, which come before every other step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...perfusion.baseline import MIN_ANALYSIS_FRAMES, find_baseline
from ...series import Series
from ...spatial.motion import Motion, correct_motion
from ..state import Preparation, Study


def prepare(study: Study, preparation: Preparation) -> Iterator[tuple[float, Study]]:
    """Yield the share that is done, with the old study, and last with the prepared one."""
    series, motion, count = study.source, None, preparation.averaged_frames
    if study.raw is not None and preparation != Preparation():
        raise InputError(
            "Raw data cannot be averaged or motion-corrected. Save the reconstruction, and open "
            "that."
        )
    n_frames = len(series.data) // count
    if count > 1 and n_frames < MIN_ANALYSIS_FRAMES:
        raise InputError(
            f"Averaging {count} of {len(series.data)} frames leaves {n_frames}, too few for a "
            f"curve. Average at most {max(1, len(series.data) // MIN_ANALYSIS_FRAMES)}."
        )
    if preparation.correct_motion:
        if min(series.data.shape[2:]) < 16 or not study.tissue.any():
            raise InputError(
                "Motion cannot be measured in images under 16 voxels wide, or without tissue. "
                "Leave motion correction off."
            )
        steps = correct_motion(series.data, series.voxel_size, study.tissue, _still_frames(study))
        try:
            while True:
                yield next(steps), study
        except StopIteration as end:
            data, motion, lost = end.value
        series = _aligned(series, data, motion, lost)
    if count > 1:
        grouped = series.data[: n_frames * count].reshape(n_frames, count, *series.data.shape[1:])
        note = f"Each frame is the mean of {count}, which leaves {n_frames} of {len(series.data)}."
        if rest := len(series.data) % count:
            note += f" The last {rest} filled no group, and are left out."
        series = replace(series, data=grouped.mean(axis=1), times=None, notes=(*series.notes, note))
    yield 1.0, carry_over(study, Study.of(series).change(preparation=preparation, motion=motion))


def carry_over(old: Study, prepared: Study) -> Study:
    """The prepared series, with the choices of the old study. Results of the old series go."""
    curves = old.curves
    if prepared.preparation.averaged_frames != old.preparation.averaged_frames:
        curves = curves.replace(baseline_frames=None, skipped_frames=None)
    return old.change(
        series=prepared.series,
        detected=prepared.detected,
        preparation=prepared.preparation,
        motion=prepared.motion,
        curves=curves,
        zero_filled=None,
        reconstruction=None,
        runs=(),
        maps=None,
    )


def _still_frames(study: Study) -> slice:
    """The first frames in steady state, which every frame is aligned with."""
    try:
        first, stop = find_baseline(study.source.data, study.tissue, study.technique.drops)
    except InputError:
        first, stop = 0, 3
    return slice(first, min(stop, first + 5))


def _aligned(series: Series, data: np.ndarray, motion: Motion, lost: np.ndarray) -> Series:
    shift, angle = np.linalg.norm(motion.shifts, axis=1).max(), np.abs(motion.rotations).max()
    note = f"Motion of up to {shift:.1f} mm and {angle:.1f}° was corrected"
    note += ", within the slices only: they are too few for more." if motion.in_plane else "."
    if series.missing is not None:
        # A filled sample moves with its frame, and spoils the voxels that it passes.
        reach = (
            shift + np.deg2rad(angle) * (series.voxel_size * lost.shape).max() / 2
        ) / series.voxel_size
        reach[0] *= not motion.in_plane
        lost |= ndimage.maximum_filter(series.missing, 2 * np.ceil(reach).astype(int) + 1)
    return replace(
        series, data=data, missing=lost if lost.any() else None, notes=(*series.notes, note)
    )
