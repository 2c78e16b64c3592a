"""Cartesian 3D scans with any ky–kz pattern, solved in strips along the readout.

After a transform along the readout, each x is a (z, y) problem of its own. A strip joins
neighbouring x, and lays its slices below each other as one tall (z·y, x) image. So the priors see
the same neighbours as in a 2D scan, however few the partitions are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..errors import InputError
from ..parallel import parallel_map
from ..sampling.coil_encoding import StripEncoding
from ..sampling.coils import coil_mixing, espirit
from ..sampling.kspace import along_axis, to_images, to_kspace
from ..sampling.raw import RawKSpace
from .problem import Problem, change_levels
from .raw_problem import scaled_problem
from .view_sharing import share_views

#: A strip has about this many voxels over all frames, which bounds the solver's memory.
_VOXELS = 2**24
_NARROWEST, _WIDEST = 8, 48
#: Columns on either side that are solved too, and then dropped.
_MARGIN = 2
#: Steps that fill the gaps of the time-averaged k-space.
_FILLS = 6


@dataclass(frozen=True, eq=False)
class Strip:
    """All that is needed to solve some columns.

    Attributes:
        samples: (t, coil, sample, x), in the FFT's own phase. Shorter frames end in zeros.
        places: each frame's indices into the flat (kz, ky) plane, in the FFT's order.
        maps: (coil, z, y, x) sensitivities.
        columns: the strip's own x in the images, and `inner` the same within the strip.
        slices: the z that are not oversampling.
    """

    samples: np.ndarray
    places: list[np.ndarray]
    maps: np.ndarray
    columns: slice
    inner: slice
    slices: slice

    def problem(self) -> Problem:
        n_frames, (_, n_z, n_y, n_x) = len(self.samples), self.maps.shape
        # The solver wants maps whose squares sum to 1; their shading is divided out afterwards.
        shading = np.linalg.norm(self.maps, axis=0)
        gain = np.divide(1, shading, out=np.zeros_like(shading), where=shading > 0)
        encoding = StripEncoding(self.maps * gain, self.places)
        mask = np.zeros((n_frames, n_z * n_y, n_x), dtype=bool)
        for frame, places in zip(mask, self.places, strict=True):
            frame[places] = True

        def planes(values: np.ndarray) -> np.ndarray:
            return values[..., ::4].transpose(0, 2, 1).reshape(n_frames, -1, n_z, n_y)

        start, levels = np.zeros(mask.shape, dtype=np.complex64), []
        for coil, sensitivity in enumerate(encoding.sensitivities):
            grid = np.zeros_like(start)
            for t, places in enumerate(self.places):
                grid[t, places] = self.samples[t, coil, : len(places)]
            levels.append(change_levels(planes(grid), planes(mask), n_y))
            shared = share_views(grid, mask).reshape(n_frames, n_z, n_y, n_x)
            images = fft.ifft2(shared, axes=(1, 2), norm="ortho", overwrite_x=True)
            start += images.reshape(start.shape) * sensitivity.conj()
        noises, sharing_errors = np.transpose(levels)
        problem = scaled_problem(encoding, self.samples, start, noises, sharing_errors)
        return replace(problem, gain=gain.reshape(-1, n_x))

    def cropped(self, images: np.ndarray) -> np.ndarray:
        """The strip's own (t, z, y, x) part of the images of its problem."""
        return images.reshape(len(images), *self.maps.shape[1:])[:, self.slices, :, self.inner]


def strip_columns(raw: RawKSpace) -> list[slice]:
    """The x of each strip, from the middle outwards."""
    n_frames, _, n_y, n_x = raw.shape
    width = _VOXELS // (n_frames * raw.n_partitions * n_y) - 2 * _MARGIN
    count = -(-n_x // min(max(width, _NARROWEST), _WIDEST))
    columns = [slice(n_x * index // count, n_x * (index + 1) // count) for index in range(count)]
    return sorted(columns, key=lambda one: abs(one.start + one.stop - n_x))


def strips(raw: RawKSpace) -> Iterator[Strip]:
    """The strips of a scan that has `partitions`."""
    mixing = coil_mixing(raw.data, raw.noise)
    if raw.sensitivities is None:
        maps = _estimated_maps(raw, mixing)
    else:
        maps = np.einsum("vc,zcyx->vzyx", mixing, raw.sensitivities)
        shading = np.linalg.norm(maps, axis=0)
        maps *= shading > 1e-4 * shading.max()
    samples, places = _along_readout(raw, mixing)
    top = raw.n_partitions // 2 - raw.n_slices // 2
    for columns in strip_columns(raw):
        wide = slice(max(columns.start - _MARGIN, 0), columns.stop + _MARGIN)
        inner = slice(columns.start - wide.start, columns.stop - wide.start)
        own, own_maps = (np.ascontiguousarray(one[..., wide]) for one in (samples, maps))
        yield Strip(own, places, own_maps, columns, inner, slice(top, top + raw.n_slices))


def _along_readout(raw: RawKSpace, mixing: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The `samples` and `places` of all x. Readouts that a frame repeats are averaged."""
    assert raw.rows is not None and raw.partitions is not None
    (n_frames, _, n_y, n_x), n_z = raw.shape, raw.n_partitions
    kz, ky = raw.partitions - n_z // 2, raw.rows - n_y // 2
    flat = kz % n_z * n_y + ky % n_y
    # Moving the origin from the centre to the corner is a phase ramp.
    ramp = np.exp(-2j * np.pi * (kz * (n_z // 2) / n_z + ky * (n_y // 2) / n_y))
    members = [np.flatnonzero(raw.frames == frame) for frame in range(n_frames)]
    places = [np.unique(flat[own]) for own in members]
    samples = np.zeros((n_frames, len(mixing), max(map(len, places)), n_x), dtype=np.complex64)
    for frame, own in zip(samples, members, strict=True):
        _, which, repeats = np.unique(flat[own], return_inverse=True, return_counts=True)
        weights = (ramp[own] / repeats[which]).astype(np.complex64)
        profiles = along_axis(mixing @ raw.data[own], 2) * weights[:, None, None]
        np.add.at(frame.swapaxes(0, 1), which, profiles)
    return samples, places


def _estimated_maps(raw: RawKSpace, mixing: np.ndarray) -> np.ndarray:
    """(coil, z, y, x) by ESPIRiT on each slice of the time-averaged centre of k-space."""
    assert raw.rows is not None and raw.partitions is not None and raw.measured is not None
    n_z, (n_y, n_x) = raw.n_partitions, raw.shape[2:]
    apart = raw.frames < 0
    # Calibration readouts are preferred, unless they are only the rest of the last frame.
    for used in (apart, np.ones_like(apart)):
        counts = np.zeros((n_z, n_y), dtype=np.float32)
        np.add.at(counts, (raw.partitions[used], raw.rows[used]), 1)
        depth, height = _calibration_block(counts > 0)
        if len(depth) >= min(n_z, 8) and len(height) >= 12:
            break
    if not depth:
        raise InputError(
            "Coil sensitivities cannot be estimated: all frames together leave gaps in the central "
            "6 rows and 3 partitions of k-space. Scan with calibration lines, or load them."
        )
    average = np.zeros((n_z, len(mixing), n_y, n_x), dtype=np.complex64)
    for index in np.flatnonzero(used):
        z, y = raw.partitions[index], raw.rows[index]
        average[z, :, y] += mixing @ raw.data[index] / counts[z, y]
    covered = np.isin(np.arange(n_y), height)[:, None] & raw.measured.all(axis=0)
    # The block alone would blur the maps along z, and mix the two ends of the slab. So all the
    # partitions of its rows count, gaps and all.
    maps, gaps = _slice_maps(average, covered), (counts == 0)[:, None, :, None]
    if len(height) < min(24, n_y) or gaps[:, :, height].any():
        # These maps fill the gaps, and then more rows give better ones.
        for _ in range(_FILLS):
            images = (to_images(along_axis(average, 0)) * maps.conj()).sum(axis=1, keepdims=True)
            stack = fft.fft(fft.ifftshift(to_kspace(images * maps), 0), axis=0, norm="ortho")
            np.copyto(average, fft.fftshift(stack, 0), where=gaps)
        maps = _slice_maps(average, np.broadcast_to(raw.measured.all(axis=0), covered.shape))
    return maps.swapaxes(0, 1)


def _slice_maps(spectrum: np.ndarray, covered: np.ndarray) -> np.ndarray:
    return np.stack(parallel_map(lambda one: espirit(one, covered), along_axis(spectrum, 0)))


def _calibration_block(covered: np.ndarray) -> tuple[range, range]:
    """The partitions and rows of a large block without gaps around the centre of (kz, ky)."""
    n_z, n_y = covered.shape
    blocks = [(range(0), range(0))]
    for size in range(min(24, n_y), 5, -1):
        rows = range(n_y // 2 - size // 2, n_y // 2 - size // 2 + size)
        gaps = np.flatnonzero(~covered[:, rows].all(axis=1))
        low = int(gaps[gaps <= n_z // 2].max(initial=-1)) + 1
        high = int(gaps[gaps >= n_z // 2].min(initial=n_z))
        if high - low >= min(n_z, 3):
            blocks.append((range(low, high), rows))
    # Rows beyond 12 add little, but partitions resolve the coils along the slab.
    return max(blocks, key=lambda one: (len(one[0]) * min(len(one[1]), 12), len(one[1])))
