"""3D raw files of any size, written piece by piece. Each coil sees a Gaussian blob of its own."""

import struct
from dataclasses import dataclass
from functools import cached_property

import h5py
import ismrmrd
import numpy as np
from ismrmrd import xsd

from tests.io.make_raw import mrd_header

GOLDEN = np.pi * (5**0.5 - 1) / 2


@dataclass
class Scan:
    """Each frame has `count` spokes in all partitions, or that many rows for each on average."""

    n_frames: int
    n_z: int
    size: int
    n_coils: int
    count: int
    radial: bool

    @cached_property
    def lines(self):
        """(frame, kz, ky or spoke) in the order of measurement."""
        half = self.n_z // 2
        if self.radial:
            spokes, heights = np.indices((self.n_frames * self.count, self.n_z)).reshape(2, -1)
            return np.stack([spokes // self.count, heights - half, spokes], axis=1)
        rng, lines = np.random.default_rng(0), []
        plane = np.indices((self.n_z, self.size)).reshape(2, -1).T - (half, self.size // 2)
        chances = np.where(np.abs(plane).max(axis=1) < 4, 1e6, 1 / (4 + np.hypot(*plane.T)))
        for frame in range(self.n_frames):
            chosen = rng.choice(plane, self.count * self.n_z, False, chances / chances.sum())
            lines += [(frame, *one) for one in chosen.tolist()]
        return np.array(lines)

    def points(self, lines, oversampling=2):
        """(line, sample, 2) kx and ky."""
        reach = np.arange(oversampling * self.size) / oversampling - self.size // 2
        numbers = lines[:, 2:]
        if self.radial:
            return np.stack([reach * np.cos(numbers * GOLDEN), reach * np.sin(numbers * GOLDEN)], 2)
        return np.stack(np.broadcast_arrays(reach, numbers), axis=2)

    @cached_property
    def _noise(self):
        shape = (97, self.n_coils, 2 * self.size, 2)
        return (
            1e-4 * np.random.default_rng(1).standard_normal(shape, "f").view(np.complex64)[..., 0]
        )

    def samples(self, lines, oversampling=2):
        """(line, coil, sample)."""
        points, kz = self.points(lines, oversampling), lines[:, 1:2]
        values = self._noise[lines @ [31, 7, 1] % 97, :, : points.shape[1]]
        squares = (points**2).sum(axis=2) + kz**2
        line, sample = np.nonzero(squares < 100)
        turns = 2 * np.pi * np.arange(self.n_coils) / self.n_coils
        centres = 0.1 * np.stack([np.cos(turns), np.sin(turns), np.sin(2 * turns + 1)])
        phases = np.column_stack([points[line, sample], kz[line]]) @ centres
        sizes = np.exp(-0.2 * squares[line, sample]) * (1 + lines[line, 0] / self.n_frames)
        values[line, :, sample] += sizes[:, None] * np.exp(-2j * np.pi * phases)
        return values

    def pieces(self):
        """The numbers of some lines, and those lines."""
        for first in range(0, len(self.lines), 500):
            lines = self.lines[first : first + 500]
            yield first + np.arange(len(lines)), lines

    def counters(self, lines):
        """The repetition, the partition and the line, as a scanner counts them."""
        rows = lines[:, 2] % self.count if self.radial else lines[:, 2] + self.size // 2
        return lines[:, 0], lines[:, 1] + self.n_z // 2, rows


def write_ismrmrd(path, scan):
    header = mrd_header("goldenangle" if scan.radial else "cartesian")
    encoding = header.encoding[0]
    for space, n_x in ((encoding.encodedSpace, 2 * scan.size), (encoding.reconSpace, scan.size)):
        space.matrixSize = xsd.matrixSizeType(x=n_x, y=scan.size, z=scan.n_z)
        space.fieldOfView_mm = xsd.fieldOfViewMm(x=n_x, y=scan.size, z=3 * scan.n_z)
    encoding.encodingLimits.kspace_encoding_step_1 = None
    with ismrmrd.Dataset(str(path), create_if_needed=True) as file:
        file.write_xml_header(xsd.ToXML(header))
    with h5py.File(path, "a") as file:
        kind = ismrmrd.hdf5.acquisition_dtype
        table = file.create_dataset("dataset/data", (len(scan.lines),), kind)
        for numbers, lines in scan.pieces():
            records = np.zeros(len(lines), kind)
            heads, names = records["head"], ("kspace_encode_step_2", "kspace_encode_step_1")
            for name, values in zip(("repetition", *names), scan.counters(lines), strict=True):
                heads["idx"][name] = values
            heads["number_of_samples"], heads["center_sample"] = 2 * scan.size, scan.size
            heads["active_channels"], heads["trajectory_dimensions"] = scan.n_coils, 2 * scan.radial
            heads["acquisition_time_stamp"] = 2 * numbers
            points = scan.points(lines).astype(np.float32)[:, : None if scan.radial else 0]
            for index, samples in enumerate(scan.samples(lines)):
                records["data"][index] = samples.view(np.float32).ravel()
                records["traj"][index] = points[index].ravel()
            table[numbers[0] : numbers[-1] + 1] = records
    return path


def _twix_header(scan, more):
    slab = "sSliceArray.asSlice[0]."
    values = {
        "sKSpace.ucTrajectory": 1 + scan.radial,
        "sKSpace.lBaseResolution": scan.size,
        "sKSpace.lImagesPerSlab": scan.n_z,
        f"{slab}dReadoutFOV": scan.size,
        f"{slab}dPhaseFOV": scan.size,
        f"{slab}dThickness": 3 * scan.n_z,
        "alTR[0]": 5000,
        "alTE[0]": 2000,
        "adFlipAngleDegree[0]": 20,
    }
    text = "".join(f"{key} = {value}\n" for key, value in (values | more).items())
    buffers = {
        "MeasYaps": f"### ASCCONV BEGIN ###\n{text}### ASCCONV END ###",
        "Meas": '<ParamDouble."flReadoutOSFactor"> { 2.0 }',
    }
    body = b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(one)) + one.encode()
        for name, one in buffers.items()
    )
    return (struct.pack("<II", 1024, len(buffers)) + body).ljust(1024, b"\0")


def write_twix(path, scan, protocol=None):
    """One measurement in the layout of VE."""
    from twixtools import mdh_def

    head = np.dtype(mdh_def.Scan_header)
    channel = [("head", "V32"), ("data", np.complex64, 2 * scan.size)]
    kind, start = np.dtype([("head", head), ("coils", channel, scan.n_coils)]), 10240
    length = 1024 + len(scan.lines) * kind.itemsize + 2 * head.itemsize
    with path.open("wb") as file:
        file.write(struct.pack("<IIIIQQ", 0, 1, 1, 1, start, length).ljust(start, b"\0"))
        file.write(_twix_header(scan, protocol or {}))
        for numbers, lines in scan.pieces():
            blocks = np.zeros(len(lines), kind)
            heads, blocks["coils"]["data"] = blocks["head"], scan.samples(lines)
            for name, values in zip(("Rep", "Par", "Lin"), scan.counters(lines), strict=True):
                heads["Counter"][name] = values
            heads["FlagsAndDMALength"], heads["TimeStamp"] = kind.itemsize, 2 * numbers
            heads["SamplesInScan"], heads["UsedChannels"] = 2 * scan.size, scan.n_coils
            heads["CenterCol"], heads["CenterLin"] = scan.size, scan.size // 2
            heads["CenterPar"], heads["SliceData"]["Quaternion"] = scan.n_z // 2, (1, 0, 0, 0)
            file.write(blocks.tobytes())
        end = np.zeros(2, head)
        end["FlagsAndDMALength"][0], end["EvalInfoMask"][0] = end.nbytes, 1
        file.write(end.tobytes())
    return path


def frames(scan):
    """Each frame as (coil, z, row or spoke, sample). Only spokes are oversampled."""
    oversampling = 1 + scan.radial
    shape = (scan.n_z, scan.count if scan.radial else scan.size, oversampling * scan.size)
    for frame in range(scan.n_frames):
        lines = scan.lines[scan.lines[:, 0] == frame]
        grid = np.zeros((scan.n_coils, *shape), dtype=np.complex64)
        _, heights, rows = scan.counters(lines)
        grid[:, heights, rows] = scan.samples(lines, oversampling).swapaxes(0, 1)
        yield grid


def write_numpy(path, scan):
    """(t, coil, z, y, x)."""
    with path.open("wb") as file:
        for frame, grid in enumerate(frames(scan)):
            if not frame:
                shape = (scan.n_frames, *grid.shape)
                header = {"descr": "<c8", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
            grid.tofile(file)
    return path


def write_bart(path, scan):
    """A stack of stars gets its trajectory beside it."""

    def write(target, parts, sizes):
        sizes = [*sizes, *[1] * 6, scan.n_frames]
        target.with_suffix(".hdr").write_text(" ".join(map(str, sizes)))
        with target.open("wb") as file:
            for part in parts:
                part.astype(np.complex64, copy=False).tofile(file)

    def trajectory(frame):
        lines = scan.lines[scan.lines[:, 0] == frame]
        lines = lines[np.argsort(lines[:, 1], kind="stable")]
        return np.dstack([scan.points(lines), lines[:, 1:2].repeat(2 * scan.size, axis=1)])

    space = (1, 2 * scan.size, scan.count * scan.n_z)
    if scan.radial:
        write(path.with_stem("t"), map(trajectory, range(scan.n_frames)), (3, *space[1:], 1))
    else:
        space = (scan.size, scan.size, scan.n_z)
    write(path, frames(scan), (*space, scan.n_coils))
    return path


WRITERS = {".h5": write_ismrmrd, ".dat": write_twix, ".cfl": write_bart, ".npy": write_numpy}
