"""The Sample and Reconstruct steps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..metrics import psnr
from ..recon.run import NO_COUPLING, iterate_slice, reconstruct, slabs
from ..sampling.encoding import encode
from ..sampling.kspace import KSpace, undersample
from ..sampling.masks import sampling_mask
from ..sampling.raw import RawKSpace
from .results import Maps, Reconstruction, SliceRun, ZeroFilled
from .state import Study


class Progress(NamedTuple):
    """The reconstruction so far, the slice in work, and the share of the run that is done."""

    reconstruction: Reconstruction
    z: int
    done: float
    maps: Maps | None = None


def slices_from(study: Study, first: int) -> list[int]:
    """All slices, the nearest to `first` first."""
    return sorted(range(study.series.data.shape[1]), key=lambda z: abs(z - first))


def study_mask(study: Study) -> np.ndarray:
    """The (t, y, x) mask of the present sampling settings, or that of the scan itself."""
    if study.raw is not None and not study.has_reference and study.raw.trajectory is None:
        return study.raw.mask(0)
    n_frames, _, n_y, n_x = study.series.data.shape
    chosen = study.sampling
    return sampling_mask(chosen.mask, (n_frames, n_y, n_x), chosen.factor, chosen.seed)


def _sampled(study: Study, mask: np.ndarray, slab: range, peak: float) -> KSpace | RawKSpace:
    """The k-space of a few slices at a time, which keeps memory bounded."""
    data, chosen = study.series.data, study.sampling
    noise, seeds = chosen.noise * max(0.0, peak), [chosen.seed * data.shape[1] + z for z in slab]
    if study.raw is None:
        parts = [
            undersample(data[:, z], mask, noise=noise, seed=seed).samples
            for z, seed in zip(slab, seeds, strict=True)
        ]
        return KSpace(parts[0] if len(slab) == 1 else np.stack(parts, axis=1), mask, real=True)
    if len(slab) > 1:
        raise InputError(NO_COUPLING)
    raw = study.raw.of_slice(slab.start)
    return raw.undersampled(mask, noise, seeds[0]) if study.has_reference else raw


def zero_fill(study: Study, first: int = 0) -> Iterator[ZeroFilled]:
    """Yield the zero-filled series after each slice, beginning with the slice `first`."""
    mask, slices, peak = (
        study_mask(study),
        slices_from(study, first),
        float(study.series.data.max()),
    )
    images = np.zeros(study.series.data.shape, dtype=np.float32)
    for z in slices:
        kspace = _sampled(study, mask, range(z, z + 1), peak)
        if isinstance(kspace, RawKSpace):
            images[:, z] = reconstruct(kspace, "zero-filled")
        else:
            encoding, samples, _ = encode(kspace)
            images[:, z] = encoding.adjoint(samples)
        yield ZeroFilled(mask, images, study.sampling, z == slices[-1])


def reconstruct_slices(
    study: Study, slices: Sequence[int], warm: bool = False
) -> Iterator[Progress]:
    """Undersample and reconstruct the slices, yielding after every iteration.

    Slices that were made earlier with the same settings are kept, and coupled slices come along.
    All that is yielded shares one array of images. The fully sampled series only scores them.

    With `warm`, slices go on from their last images, but only if the sampling is unchanged:
    images made from other samples would smuggle those in.
    """
    data = study.series.data
    for z in slices:
        if not 0 <= z < data.shape[1]:
            raise InputError(f"There is no slice {z}. Choose one from 0 to {data.shape[1] - 1}.")
    earlier = study.reconstruction if study.reconstruction_is_current else None
    images = earlier.images.copy() if earlier else np.zeros(data.shape, dtype=np.float32)
    runs = dict(earlier.runs) if earlier else {}
    resumed: set[int] = set()
    slab_of = {z: slab for slab in slabs(data.shape[1], study.recon) for z in slab}
    wanted = list(dict.fromkeys(slab_of[z] for z in slices))

    def progress(z: int, done: float) -> Progress:
        made = Reconstruction(images, dict(runs), study.sampling, study.recon, frozenset(resumed))
        return Progress(made, z, done / len(wanted))

    mask, peak = study_mask(study), float(data.max())
    for count, slab in enumerate(wanted):
        kspace = _sampled(study, mask, slab, peak)
        runs |= dict.fromkeys(slab, SliceRun((), (), False))
        last, start = study.reconstruction, None
        if warm and last and last.sampling == study.sampling and last.covered[list(slab)].all():
            start = last.images[:, slab.start : slab.stop]
            resumed.update(z for z in slab if last.is_annealed(z, study.recon))
        for iterate in iterate_slice(kspace, study.recon, start, resumed.issuperset(slab)):
            images[:, slab.start : slab.stop] = iterate.images().reshape(
                len(data), -1, *data.shape[2:]
            )
            misfit = () if study.has_reference else (iterate.problem.residual(iterate.estimate),)
            for z in slab:
                run, score = (
                    runs[z],
                    psnr(images[:, z], data[:, z]) if study.has_reference else np.nan,
                )
                runs[z] = SliceRun(
                    (*run.psnr, score), (*run.change, iterate.change), False, run.residual + misfit
                )
            yield progress(slab.start, count + iterate.index / (iterate.limit + 1))
        runs |= {z: runs[z]._replace(finished=True) for z in slab}
        yield progress(slab.start, count + 1)
