"""Seeded damage to every format ends in a result or a clear refusal, and in nothing else."""

import numpy as np
import pytest
from scipy.io import savemat

import napari_perfrecon as pr
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.storage.archive import save_study
from tests.data import save, small_dsc
from tests.io import make_dicom as make
from tests.io.formats.test_other_formats import DATA, save_v73
from tests.io.make_stacks import WRITERS, examination


def target(kind, folder):
    """The path to open, and the file to damage."""
    path = folder / f"a.{kind}"
    if kind in ("classic", "enhanced", "mosaics"):
        return folder, make.write(folder, getattr(make, kind)())[0]
    if kind.endswith("mat"):
        (save_v73 if kind == "v73.mat" else savemat)(path, {"a": DATA})
    elif kind.startswith("np"):
        (np.save if kind == "npy" else np.savez)(path, DATA)
    elif kind in WRITERS:
        path = WRITERS[kind](
            folder, examination(np.random.default_rng(0)), np.random.default_rng(0)
        )
    elif kind == "perfrecon":
        save_study(Study.of(pr.Series(small_dsc().data[:, :1, :6, :6], None, np.eye(4))), path)
    else:
        save(path, DATA, step=2)
    return path, path


@pytest.mark.parametrize(
    "kind",
    [
        "nii",
        "nii.gz",
        "npy",
        "npz",
        "mat",
        "v73.mat",
        "classic",
        "enhanced",
        "mosaics",
        "perfrecon",
        *WRITERS,
    ],
)
def test_damaged_files(kind, tmp_path, rng):
    path, file = target(kind, tmp_path)
    whole, intact, refusals = file.read_bytes(), load_study(path).series.data, 0
    for trial in range(40):
        content = bytearray(whole)
        if trial % 4 == 0:
            del content[rng.integers(len(whole)) :]
        else:
            for place in rng.integers(
                min(len(whole), 1400 if trial % 2 else 400), size=trial % 5 + 1
            ):
                content[place] = rng.integers(256)
        file.write_bytes(content)
        try:
            series = load_study(path).series
        except pr.InputError as error:
            refusals += 1
            assert "Doe" not in str(error) and len(str(error).split()) > 6
        else:
            assert np.isfinite(series.data).all() and np.isfinite(series.affine).all()
            if trial % 4 == 0:
                assert np.array_equal(series.data, intact) or series.notes, "cut short in silence"
    assert refusals >= 5
