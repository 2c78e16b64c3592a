from dataclasses import replace

import numpy as np
import pytest

import napari_perfrecon as pr
from benchmarks.bart import write_cfl
from napari_perfrecon.cli import main
from napari_perfrecon.metrics import psnr
from napari_perfrecon.sampling.radial_corrections import RadialCorrections, correction_notes
from napari_perfrecon.sampling.spokes import spoke_areas
from tests.radial_scan import radial_scan

DELAYS = (1.0, 0.5, 0.1)


def written(folder, raw):
    points = np.pad(raw.trajectory[..., ::-1], ((0, 0), (0, 0), (0, 1)))
    write_cfl(folder / "t", points, points.shape[::-1])
    data = raw.data.transpose(1, 0, 2)
    write_cfl(folder / "k", data, (1, *data.shape[::-1]))
    return folder / "k.cfl"


@pytest.mark.parametrize(
    "scan",
    [
        {"turn": np.pi, "n_coils": 1},
        {"angle": np.pi / 13, "turn": np.pi},
        {"arms": True, "late": 0.3, "noise": 0.1},
        {"delays": (-2.5, -2, 0)},
    ],
)
def test_the_delay_of_each_axis_is_found(scan):
    scan = {"delays": DELAYS} | scan
    raw, _ = radial_scan(**scan)
    found = RadialCorrections.of(raw, raw.data).delays
    np.testing.assert_allclose(found.ravel()[[0, 3, 1]], scan["delays"], atol=0.02)


@pytest.mark.parametrize("scan", [{}, {"noise": 0}, {"noise": 30}, {"angle": np.pi / 130}])
def test_a_flawless_scan_is_left_alone(scan):
    assert correction_notes(radial_scan(**scan)[0]) == ()


def test_a_blank_slice_is_left_alone():
    raw, _ = radial_scan(n_frames=2)
    assert correction_notes(replace(raw, data=0 * raw.data)) == ()


def test_flawed_files_come_within_reach_of_the_flawless_scan(tmp_path):
    raw, truth = radial_scan()
    flawless = psnr(pr.reconstruct(raw), truth)
    assert flawless > 46
    for flaws in ({"turn": np.pi}, {"late": 0.25}):
        path = written(tmp_path, radial_scan(delays=DELAYS, arms=True, **flaws)[0])
        raw = pr.read_kspace(path, spokes_per_frame=13)
        assert psnr(pr.reconstruct(raw), truth) > flawless - 1.5
        assert "0.50 samples along x and 1.00 along y" in " ".join(raw.notes)
        assert "cropped to 32×32" in " ".join(raw.notes)


def test_the_command_line_reports_the_corrections(tmp_path, capsys):
    path = written(tmp_path, radial_scan(delays=DELAYS, arms=True)[0])
    main(["info", str(path), "--spokes-per-frame", "13"])
    said = "".join(capsys.readouterr())
    assert "Gradient delays are corrected" in said and "outside the field of view" in said


def test_loaded_coil_maps_serve_a_wider_field():
    raw, truth = radial_scan(n_coils=1, arms=True, count=34, n_frames=4)
    images = pr.reconstruct(replace(raw, sensitivities=np.full((1, 1, 32, 32), 2j)), "view-sharing")
    assert psnr(2 * images.mean(axis=0), truth.mean(axis=0)) > 30


def test_a_corrected_trajectory_keeps_the_matrix_and_is_not_corrected_again(tmp_path):
    raw, _ = radial_scan(delays=DELAYS)
    moved = RadialCorrections(np.array([[1, 0.1], [0.1, 0.5]]), (32, 32)).moved(raw.trajectory)
    read = pr.read_kspace(written(tmp_path, replace(raw, trajectory=moved)))
    assert read.shape[2:] == (32, 32) and "delays" not in " ".join(read.notes)


def test_asymmetric_spokes_share_the_whole_disc_and_centre_out_ones_are_refused(tmp_path):
    raw, _ = radial_scan(late=0.3)
    assert spoke_areas(raw.trajectory).sum() == pytest.approx(np.pi * 15.75**2, rel=0.01)
    with pytest.raises(pr.InputError, match="start at the centre"):
        pr.read_kspace(written(tmp_path, radial_scan(late=0.5)[0]))
