from itertools import permutations, product

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_perfrecon.spatial.orientation import Orientation
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.steps.mapping import compute_maps
from napari_perfrecon.study.storage.export import save_maps
from tests.data import save, small_dsc

ORDERS = list(product(permutations(range(3)), product((1, -1), repeat=3)))


@pytest.mark.parametrize("tilt", [(0, 0, 0), (18, -12, 20)])
@pytest.mark.parametrize(("order", "flips"), ORDERS)
def test_a_hot_spot_appears_on_its_side_and_is_exported_to_its_place(tmp_path, order, flips, tilt):
    # In RAS order, the hot spot lies to the patient's left, at the back and at the top.
    data = small_dsc(shape=(6, 26, 22)).data
    data[:, :4, 4:8, 4:8] = data[:, :4, 16:20, 12:16]
    affine = np.diag([2.0, 2.5, 3, 1])
    affine[:3, :3] = Rotation.from_euler("xyz", tilt, degrees=True).as_matrix() @ affine[:3, :3]
    stored = nib.Nifti1Image(data.T, affine).as_reoriented(np.array([order, flips]).T)
    path = save(
        tmp_path / "a.nii", stored.get_fdata().T, stored.affine, 1.5, sidecar={"EchoTime": 0.03}
    )
    *_, study = compute_maps(load_study(path))

    def hot(cbv):
        return np.argwhere((cbv > 14) & (cbv < 25)).mean(axis=0)

    view = Orientation.of(study.series)
    shown = view.to_display(study.maps.values["cbv"])
    sides = {
        ends[int(at > (length - 1) / 2)]
        for ends, at, length in zip(view.ends, hot(shown), shown.shape, strict=True)
    }
    assert sides == {"L", "P", "S"}
    assert view.ends[1:] in (("AP", "RL"), ("SI", "RL"), ("SI", "AP")), "radiological"
    assert view.scale == pytest.approx(
        [{"L": 2, "A": 2.5, "I": 3}[min(ends)] for ends in view.ends]
    )
    assert np.array_equal(view.from_display(shown), study.maps.values["cbv"], equal_nan=True)
    assert study.maps.values["cbv"][
        view.voxel_at(np.multiply((3, 4, 4), view.scale))
    ] == pytest.approx(shown[3, 4, 4], nan_ok=True)

    save_maps(study, tmp_path)
    saved = nib.load(tmp_path / "cbv.nii.gz")
    for form in (saved.get_sform(), saved.get_qform()):
        np.testing.assert_allclose(
            form @ [*hot(saved.get_fdata()), 1], affine @ [5.5, 5.5, 4.5, 1], atol=0.01
        )
