"""A residual far above the noise is warned of everywhere. Any other warning fails a test."""

from dataclasses import replace

import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.errors import ResidualWarning
from napari_perfrecon.study.steps.checks import all_warnings
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.io.formats.test_raw_layouts import MAPS, MASK, SAMPLES, spokes

FAR = "far above the noise"


def write_scan(folder):
    """An accelerated scan, and coil maps that are turned by 180°."""
    np.save(folder / "scan.npy", SAMPLES * MASK[:, None])
    np.save(folder / "maps.npy", MAPS[:, ::-1, ::-1])
    return folder / "scan.npy", folder / "maps.npy"


@pytest.mark.parametrize("noise", [0, 30, 1000])
def test_only_wrong_angles_are_warned_of_whatever_the_noise(tmp_path, rng, noise):
    np.save(tmp_path / "a.npy", spokes(111.246)[0])
    sound, wrong = (
        pr.read_kspace(tmp_path / "a.npy", axes="x,y,c", angles=step, spokes_per_frame=15)
        for step in (111.246, 23.6)
    )
    draws = noise * (rng.normal(size=(*sound.data.shape, 2)) @ [1, 1j]).astype(np.complex64)
    pr.reconstruct(replace(sound, data=sound.data + draws), "gfbs")
    if noise < 1000:
        with pytest.warns(ResidualWarning, match=FAR):
            pr.reconstruct(replace(wrong, data=wrong.data + draws), "gfbs")


def test_wrong_maps_on_the_command_line_and_in_a_stored_study(tmp_path, capsys):
    scan, maps = write_scan(tmp_path)
    command = ["recon", str(scan), "--method", "gfbs", "-o", str(tmp_path / "a.nii")]
    for more in ([], ["--sensitivities", str(maps)]):
        assert main(command + more) == 0
        assert (FAR in capsys.readouterr().out) == bool(more)
    study = load_study(scan, sensitivities=maps)
    *_, last = reconstruct_slices(study, [0])
    study = study.change(reconstruction=last.reconstruction, use_reconstruction=True)
    save_study(study, tmp_path / "a.perfrecon")
    assert FAR in next(all_warnings(open_study(tmp_path / "a.perfrecon"), None, {}))
