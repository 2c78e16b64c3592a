"""The quick decoder gives what GDCM gives, and takes no stream that is damaged."""

import numpy as np
import pydicom
import pytest
from pydicom.encaps import encapsulate, generate_frames

import napari_perfrecon as pr
from napari_perfrecon.io.formats.dicom.jpeg import decode_lossless
from napari_perfrecon.io.formats.dicom.planes import read_pixels, read_planes
from tests.io import make_dicom as make


def compressed(folder, data, **tags):
    paths = make.write(folder, make.classic(data))
    for path in paths:
        file = pydicom.dcmread(path)
        file.update(tags)
        file.save_as(path)
        make.compress(path, "JPEGLosslessProcess14_1")
    return paths


def stream_of(path):
    return next(generate_frames(pydicom.dcmread(path).PixelData, number_of_frames=1))


def with_stream(path, stream, fragments=1):
    file = pydicom.dcmread(path)
    file.PixelData = encapsulate([stream], fragments, has_bot=False)
    file.save_as(path)


@pytest.mark.parametrize("signed", [0, 1])
@pytest.mark.parametrize("bits", [12, 16])
def test_it_agrees_with_gdcm_over_the_whole_range(tmp_path, rng, bits, signed, monkeypatch):
    values = rng.integers(2**bits, size=(1, 1, 31, 45)) - signed * 2 ** (bits - 1)
    values[0, 0, 3, :4] = 0, values.min(), values.max(), 0
    values[0, 0, 4, :2] = values.min(), values.min() + 2 ** (bits - 1)
    tags = {"BitsStored": bits, "HighBit": bits - 1, "PixelRepresentation": signed}
    (path,) = compressed(tmp_path, values.astype(np.uint16), **tags)
    with_stream(path, stream_of(path).replace(b"\xff\xd9", b"\xff\xff\xd9"), fragments=3)
    expected, (plane,) = pydicom.dcmread(path).pixel_array, read_planes(path)
    monkeypatch.delattr(pydicom, "dcmread")  # There is no falling back.
    assert np.array_equal(read_pixels(plane.file)[0], expected)
    assert np.array_equal(expected, values[0, 0])


@pytest.mark.parametrize(
    "damage",
    [
        lambda start, end: start,
        lambda start, end: start + end[-2:],
        lambda start, end: start + end[64:],
        lambda start, end: start + bytes(64) + end[64:],
        lambda start, end: start + b"\xff\xd3" + end[2:],
    ],
)
def test_a_damaged_stream_is_not_taken(tmp_path, rng, damage):
    (path,) = compressed(tmp_path, rng.integers(900, size=(1, 1, 32, 32), dtype=np.uint16))
    stream = stream_of(path).rstrip(b"\0")
    assert decode_lossless(stream, (32, 32)) is not None
    assert decode_lossless(stream, (16, 64)) is None
    try:
        image = decode_lossless(damage(stream[:700], stream[700:]), (32, 32))
    except EOFError:
        image = None
    assert image is None


def test_padding_is_read_and_a_gap_is_refused_by_name(tmp_path, rng):
    data = rng.integers(900, size=(6, 2, 32, 32), dtype=np.uint16)
    path = compressed(tmp_path, data)[7]
    stream = stream_of(path)
    with_stream(path, stream.replace(b"\xff\xd9", bytes(4) + b"\xff\xd9"))
    assert np.array_equal(pr.read_series(tmp_path).data, data)
    cut = stream.index(b"\x55", 300)
    with_stream(path, stream[:cut] + b"\xff\xd9")
    with pytest.raises(pr.InputError, match=f"{path.name} is truncated or damaged"):
        pr.read_series(tmp_path)
