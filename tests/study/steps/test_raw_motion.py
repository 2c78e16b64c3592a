import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.metrics import psnr
from napari_perfrecon.study.state import Preparation
from napari_perfrecon.study.steps.preparation import carry_over, prepare
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices
from napari_perfrecon.study.steps.sources import raw_study
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.radial_scan import radial_scan
from tests.sampling.test_radial_corrections import written


def test_raw_data_are_reconstructed_then_aligned_and_stay_so(tmp_path):
    raw, truth = radial_scan(breath=2)
    loaded = raw_study(raw)
    *_, (_, study) = prepare(loaded, Preparation(correct_motion=True))
    images = carry_over(loaded, study).mapped_reconstruction.images
    assert psnr(images[:, 0], truth) > psnr(pr.reconstruct(raw), truth) + 6
    assert np.ptp(study.motion.shifts[:, 1]) == pytest.approx(1.9, abs=0.3)

    save_study(study, tmp_path / "a.perfrecon")
    study = open_study(tmp_path / "a.perfrecon")
    (again,) = reconstruct_slices(study, [0])
    np.testing.assert_array_equal(again.reconstruction.images, images)
    with pytest.raises(pr.InputError, match="Switch motion correction off"):
        next(reconstruct_slices(study.change(recon=study.recon.replace(smoothing=2)), [0]))
    *_, (_, undone) = prepare(study, Preparation())
    assert undone.reconstruction is None and undone.motion is None


def test_the_command_aligns_what_its_own_settings_reconstruct(tmp_path, capsys):
    path, output = written(tmp_path, radial_scan(breath=2)[0]), tmp_path / "a.nii"
    flags = ["--spokes-per-frame", "13", "--correct-motion", "--iterations", "4"]
    main(["recon", str(path), "-o", str(output), *flags])
    said = "".join(capsys.readouterr())
    assert output.exists() and "after 4 iterations" in said and "Motion of up to" in said
