import os
import pickle

import numpy as np
import pytest

from napari_perfrecon.sampling import disk

KEYS = [
    *(3, -1, np.s_[:], np.s_[2:4], np.s_[4:2], np.s_[::-2], np.s_[1, 2, 3], np.s_[:, 1]),
    *(np.s_[1:3, :, 2:], np.s_[:, 1:3, :], [4, 0, 1, 2], np.arange(6) % 3 > 0, np.zeros(6, bool)),
]


@pytest.fixture(params=["positioned", "seeking"])
def pair(request, rng, monkeypatch):
    monkeypatch.setattr(disk, "IN_MEMORY", 0)
    for name in ("preadv", "pwrite") if request.param == "seeking" else ():
        monkeypatch.delattr(os, name, raising=False)
    plain, stored = rng.normal(size=(6, 4, 5)), disk.allocate((6, 4, 5), np.float64)
    assert not stored[:].any()
    stored[:] = plain
    return plain, stored


def test_indexing_is_numpys(pair, rng):
    plain, stored = pair
    for key in KEYS:
        stored[key] = plain[key] = rng.normal(size=plain[key].shape)
        np.testing.assert_array_equal(stored[key], plain[key], strict=True)
        np.testing.assert_array_equal(stored[:], plain)
    for key in (np.s_[..., 0], np.s_[1, :, [3, 0]], [-1, 0], np.s_[[0, 1], 2], plain > 0):
        np.testing.assert_array_equal(stored[key], plain[key], strict=True)
    for key in (6, [6]):
        with pytest.raises(IndexError):
            stored[key]


def test_it_serves_as_an_array_and_loses_no_change(pair):
    plain, stored = pair
    for use in (abs, list, lambda a: 2 * a + a, lambda a: a.T, lambda a: np.eye(4) @ a, np.sum):
        np.testing.assert_array_equal(use(stored), use(plain))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stored)), plain)
    with pytest.raises(ValueError, match="in place"):
        stored *= 2
    with pytest.raises(ValueError, match="read-only"):
        stored.real[0] = 1


def test_boxes_cover_each_sample_once(monkeypatch):
    monkeypatch.setattr(disk, "PIECE", 50)
    counts = np.zeros((3, 7, 5, 4))
    for box in disk.boxes(counts.shape, [1]):
        counts[box] += 1
        assert counts[box].size <= 50 and counts[box].shape[1] == 7
    assert (counts == 1).all()
