"""Motion correction and frame averaging, which come before every other step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...perfusion.baseline import MIN_ANALYSIS_FRAMES, find_baseline
from ...series import Series
from ...spatial.motion import Motion, correct_motion
from ..state import Preparation, Study
from .relaxometry import t1_from_flip_angles


def prepare(study: Study, preparation: Preparation) -> Iterator[tuple[float, Study]]:
    """Yield the share that is done, with the old study, and last with the prepared one."""
    series, motion, count = study.source, None, preparation.averaged_frames
    if study.raw is not None and (count > 1 or preparation.correct_motion):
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
        deformable, still = preparation.motion_model == "deformable", _still_frames(study)
        steps = correct_motion(
            series.data, series.voxel_size, study.tissue, still, deformable, series.missing
        )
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
    prepared = carry_over(study, Study.of(series).change(preparation=preparation, motion=motion))
    yield 1.0, _with_t1_refitted(prepared) if motion or study.motion else prepared


def carry_over(old: Study, prepared: Study) -> Study:
    """The prepared series, with the choices of the old study. Results of the old series go."""
    curves = old.curves
    if prepared.preparation.averaged_frames != old.preparation.averaged_frames:
        curves = curves.replace(baseline_frames=None, skipped_frames=None)
    t1 = old.t1
    if t1 and prepared.t1 and old.b1 is prepared.b1:
        t1 = prepared.t1 if t1.flip_series and t1.flip_series == prepared.t1.flip_series else t1
    return old.change(
        t1=t1,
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
        # Of a few phases, only the first is sure to have no contrast.
        first, stop = 0, 3 if len(study.source.data) >= MIN_ANALYSIS_FRAMES else 1
    return slice(first, min(stop, first + 5))


def _aligned(series: Series, data: np.ndarray, motion: Motion, lost: np.ndarray) -> Series:
    if motion.displacements is None:
        shift, angle = np.linalg.norm(motion.shifts, axis=1).max(), np.abs(motion.rotations).max()
        note = f"Motion of up to {shift:.1f} mm and {angle:.1f}° was corrected"
    else:
        mean, most = motion.displacements[:, 0].mean(), motion.displacements[:, 1].max()
        note = f"Deformation of {mean:.1f} mm on average and up to {most:.1f} mm was corrected"
    note += ", within the slices only: they are too few for more." if motion.in_plane else "."
    notes = [note]
    if motion.skipped:
        notes.append(
            "Frames that are blank, or show nothing to align, were left as they are: "
            f"{', '.join(map(str, motion.skipped))} (counted from 0). They still enter the curves."
        )
    missing = lost if lost.any() else None
    return replace(series, data=data, missing=missing, notes=(*series.notes, *notes))


def _with_t1_refitted(study: Study) -> Study:
    """Flip-angle images follow the series, onto its baseline or back to where they were."""
    if study.t1 is None or not study.t1.flip_series:
        return study
    try:
        return study.change(t1=t1_from_flip_angles(study, study.t1.flip_series))
    except InputError as error:
        note = f"T1 was not fitted again after the change of motion correction. {error}"
        return study.change(t1=replace(study.t1, notes=(*study.t1.notes, note)))
