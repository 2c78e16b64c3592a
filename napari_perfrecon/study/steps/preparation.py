"""The voxel size, motion correction and frame averaging, which come before every other step."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...io.series_builder import NO_VOXEL_SIZE, thickness_note
from ...perfusion.baseline import MIN_ANALYSIS_FRAMES, find_baseline
from ...series import Series
from ...spatial.motion import Motion, correct_motion
from ...wording import readable
from ..results import Reconstruction
from ..state import Preparation, Study
from .anatomy import with_anatomy_placed
from .reconstruction import reconstruct_slices
from .relaxometry import t1_from_flip_angles

#: The share of the progress that reconstructing an accelerated scan takes.
_RECONSTRUCTING = 0.7


def prepare(study: Study, preparation: Preparation) -> Iterator[tuple[float, Study]]:
    """Yield the share that is done, with the old study, and last with the prepared one.

    An accelerated scan is reconstructed before its motion is corrected, as its first estimate
    mixes the frames. The aligned images are then both the series and the reconstruction.
    """
    series, motion, count = _resized(study.source, preparation), None, preparation.averaged_frames
    if study.raw is not None and count > 1:
        raise InputError("Raw data cannot be averaged. Save the reconstruction, and open that.")
    made, begun = None, 0.0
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
        if not study.has_reference:
            made, begun = (yield from _reconstructed(study)), _RECONSTRUCTING
            series = replace(series, data=made.images)
        deformable, still = preparation.motion_model == "deformable", _still_frames(study)
        tissue = _masked_anew(study, series).tissue
        steps = correct_motion(
            series.data, series.voxel_size, tissue, still, deformable, series.missing
        )
        try:
            while True:
                yield begun + (1 - begun) * next(steps), study
        except StopIteration as end:
            data, motion, lost = end.value
        series = _aligned(series, data, motion, lost)
        made = made and replace(made, images=series.data)
    if count > 1:
        grouped = series.data[: n_frames * count].reshape(n_frames, count, *series.data.shape[1:])
        note = f"Each frame is the mean of {count}, which leaves {n_frames} of {len(series.data)}."
        if rest := len(series.data) % count:
            note += f" The last {rest} filled no group, and are left out."
        series = replace(series, data=grouped.mean(axis=1), times=None, notes=(*series.notes, note))
    prepared = Study.of(series).change(preparation=preparation, motion=motion, reconstruction=made)
    prepared = with_anatomy_placed(carry_over(study, prepared))
    yield 1.0, _with_t1_refitted(prepared) if motion or study.motion else prepared


def _reconstructed(study: Study) -> Generator[tuple[float, Study], None, Reconstruction]:
    """All slices as they were measured. A finished reconstruction is not made again."""
    made, slices = study.reconstruction, range(len(study.tissue))
    usable = study.reconstruction_is_current and study.motion is None
    if made and usable and made.covered.all() and all(run.finished for run in made.runs.values()):
        return made
    for progress in reconstruct_slices(study.change(motion=None, reconstruction=None), slices):
        yield _RECONSTRUCTING * progress.done, study
    return progress.reconstruction


def carry_over(old: Study, prepared: Study) -> Study:
    """The prepared series, with the choices of the old study. Results of the old series go."""
    curves = old.curves
    if prepared.preparation.averaged_frames != old.preparation.averaged_frames:
        curves = curves.replace(baseline_frames=None, skipped_frames=None)
    t1 = old.t1
    if t1 and prepared.t1 and old.b1 is prepared.b1:
        t1 = prepared.t1 if t1.flip_series and t1.flip_series == prepared.t1.flip_series else t1
    placed = {one.scan: one for one in prepared.anatomy}
    return _masked_anew(old, prepared.series).change(
        anatomy=tuple(placed.get(one.scan, one) for one in old.anatomy),
        t1=t1,
        series=prepared.series,
        detected=prepared.detected,
        preparation=prepared.preparation,
        motion=prepared.motion,
        curves=curves,
        zero_filled=None,
        reconstruction=prepared.reconstruction,
        use_reconstruction=old.use_reconstruction or prepared.reconstruction is not None,
        runs=(),
        maps=None,
    )


def _resized(series: Series, preparation: Preparation) -> Series:
    """The series with the entered voxel size. Its first voxel stays where it is."""
    entered = preparation.voxel_x, preparation.voxel_y, preparation.voxel_z
    if not any(entered):
        return series
    stated = series.voxel_size[::-1]
    sizes = np.array([new or old for new, old in zip(entered, stated, strict=True)])
    affine = series.affine * [*(sizes / stated), 1]
    old, new = ("×".join(readable(size, 4) for size in one) for one in (stated, sizes))
    outdated = (NO_VOXEL_SIZE, thickness_note(series.affine))
    notes = [note for note in series.notes if note not in outdated]
    notes.append(f"The voxel size was corrected from {old} to {new} mm.")
    notes += filter(None, [thickness_note(affine)])
    return replace(series, affine=affine, file_affine=series.affine, notes=tuple(notes))


def _masked_anew(study: Study, series: Series) -> Study:
    """The automatic mask rests on the voxel size. One that the user made or changed stays."""
    if np.array_equal(study.series.voxel_size, series.voxel_size):
        return study
    resized = replace(study.source, affine=series.affine)
    mask = study.change(series=resized).find_mask()
    untouched = study.tissue is study.automatic.voxels
    return study.change(automatic=mask, tissue=mask.voxels if untouched else study.tissue)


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
