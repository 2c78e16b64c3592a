"""Raw data whose files leave something unsaid are read rightly, asked about, or refused."""

import ismrmrd
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.errors import UnclearError
from napari_perfrecon.phantoms.coils import coil_images
from napari_perfrecon.sampling.kspace import to_images, to_kspace
from napari_perfrecon.study.state import Origin
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.data import real
from tests.io.make_raw import TRUTH, fourier_sum, mrd_header

Y, X = np.mgrid[-16:16, -16:16] / 16
MAPS = np.stack(
    [np.exp(np.cos(a) * (Y + 1j * X) + np.sin(a) * (X + 1j * Y) + 1j * a) for a in (0, 2, 4)]
)
COILS = TRUTH[:, 0, None] * MAPS
SAMPLES = to_kspace(COILS).astype(np.complex64)
MASK = pr.sampling_mask("poisson", TRUTH[:, 0].shape, 2)


def error(raw, truth, method="zero-filled"):
    result = pr.reconstruct(raw, method).reshape(truth.shape)
    scaled = result * np.sum(result * truth) / np.sum(result**2)
    return np.linalg.norm(scaled - truth) / np.linalg.norm(truth)


def write_cfl(path, array):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.T.astype(np.complex64).tofile(path)
    return path


def spokes(step, count=60):
    """(sample, spoke, coil) of the first frame, and (sample, spoke) ky + i kx per voxel."""
    turns = np.radians(step * np.arange(count))
    k = np.outer(np.arange(-16, 16), np.sin(turns) + 1j * np.cos(turns))
    return fourier_sum(COILS[0], k.real.ravel(), k.imag.ravel()).T.reshape(32, count, 3), k / 32


@pytest.mark.parametrize("order", ["tyx", "yxt", "tcyx", "ctyx", "yxtc", "yxct"])
@pytest.mark.parametrize("mask", [None, "tyx", "yxt", "zeros"])
def test_the_axes_are_found_and_said(tmp_path, order, mask):
    samples = SAMPLES[:, : 3 if "c" in order else 1, :, 2:-2]
    samples = samples * (MASK[:, None, :, 2:-2] if mask else 1)
    more = {"mask": np.einsum(f"tyx->{mask}", MASK[..., 2:-2])} if mask in ("tyx", "yxt") else {}
    savemat(tmp_path / "a.mat", {"data": np.einsum(f"tcyx->{order}", samples), **more})
    raw = pr.read_kspace(tmp_path / "a.mat")
    assert raw.shape == (12, 1, 32, 28) and "12 frames" in raw.notes[1]
    np.testing.assert_array_equal(raw.data, samples[raw.frames, :, raw.rows])


def test_a_third_axis_with_centred_energy_is_kz(tmp_path):
    truth = COILS[:4, :, None] * np.hanning(10)[1:-1, None, None]
    samples = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(to_kspace(truth), 2), axis=2), 2)
    for name, array in (("a", samples.swapaxes(1, 2)), ("b", samples), ("c", samples[:, 0])):
        np.save(tmp_path / f"{name}.npy", array)
        expected = np.abs(truth[:, 0]) if name == "c" else np.linalg.norm(truth, axis=1)
        assert error(pr.read_kspace(tmp_path / f"{name}.npy"), expected) < 0.02


def test_a_study_from_before_the_question_keeps_its_axes(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES[0])
    study = load_study(tmp_path / "a.npy", axes="t,y,x")
    save_study(study.change(origin=Origin(study.origin.path, {})), tmp_path / "a.perfrecon")
    assert open_study(tmp_path / "a.perfrecon").raw.shape == (3, 1, 32, 32)


def test_kspace_that_is_not_centred(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=np.fft.fft2(TRUTH[:, 0]), mask=MASK)
    with pytest.raises(pr.InputError, match="fftshift"):
        pr.read_kspace(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("rule", "degrees"),
    [
        ("golden", 111.24612 * np.arange(156)),
        ("golden", 111.24612 * np.arange(156) % 180),
        ("tiny-golden", 23.62814 * np.arange(156)),
        ("linear", 180 / 13 * (np.arange(156) % 13)),
        ("linear", 360 / 13 * (np.arange(156) % 13)),
    ],
)
def test_the_form_of_a_rule_is_found_through_a_bolus_and_noise(tmp_path, rng, rule, degrees):
    k = np.exp(1j * np.radians(degrees)).reshape(12, 13, 1) * np.arange(-16, 16)
    samples = [fourier_sum(COILS[t], k[t].imag.ravel(), k[t].real.ravel()) for t in range(12)]
    samples = np.reshape(samples, (12, 3, 13, 32))
    np.save(tmp_path / "a.npy", samples + rng.normal(0, 30, samples.shape))
    raw = pr.read_kspace(tmp_path / "a.npy", angles=rule)
    np.testing.assert_allclose(raw.trajectory @ [1j, 1], k.reshape(-1, 32), atol=0.01)


def test_coils_are_no_frames(tmp_path, capsys):
    for count in (8, 16):
        np.save(tmp_path / "b.npy", to_kspace(coil_images(TRUTH[:1, 0], count))[0])
        with pytest.raises(UnclearError, match=f"{count} coils"):
            pr.read_kspace(tmp_path / "b.npy")
    np.save(path := tmp_path / "a.npy", SAMPLES[0])
    with pytest.raises(UnclearError, match=r"--axes.*c,y,x for 3 coils, 32 rows"):
        pr.read_kspace(path)
    assert pr.read_kspace(path, axes="c,y,x").shape == (1, 1, 32, 32)
    assert main(["recon", str(path), "--axes", "c,y,x", "-o", str(tmp_path / "a.nii")]) == 0
    assert "3 coils, 32 rows, 32 columns" in capsys.readouterr().out
    for wrong in ("y,x", "t,c,x", "y,y,x", "q,y,x"):
        with pytest.raises(pr.InputError, match="name each of its 3 axes once"):
            pr.read_kspace(path, axes=wrong)


@pytest.mark.parametrize("name", ["HP001_prospective", "lactate_retrospective"])
def test_real_arrays_with_time_last(name):
    path = real(f"kspace/carbon13/t2mapping_{name}_data.mat")
    raw = pr.read_kspace(path)
    assert raw.shape == (20, 1, 140, 70)
    np.testing.assert_allclose(raw.data[:, 0], loadmat(path)["data"][raw.rows, :, raw.frames], 1e-6)


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_layout_of_the_low_rank_plus_sparse_demo(tmp_path, mirrored):
    samples = to_kspace(COILS.conj()).conj() if mirrored else SAMPLES
    savemat(
        tmp_path / "a.mat", {"kdata": samples.transpose(2, 3, 0, 1), "b1": MAPS.transpose(1, 2, 0)}
    )
    assert error(pr.read_kspace(tmp_path / "a.mat"), TRUTH[:, 0]) < 1e-3


def test_the_layout_of_the_grasp_demo(tmp_path):
    samples, k = spokes(111.246)
    content = {"b1": MAPS.transpose(1, 2, 0), "k": k, "kdata": samples, "w": np.abs(k)}
    savemat(tmp_path / "a.mat", content)
    assert error(pr.read_kspace(tmp_path / "a.mat"), TRUTH[0, 0], "view-sharing") < 0.15
    assert pr.read_kspace(tmp_path / "a.mat", spokes_per_frame=20).shape == (3, 1, 32, 32)


@pytest.mark.parametrize(
    ("rule", "step"),
    [("golden", 111.24612), ("tiny-golden", 23.62814), ("tiny-golden", 32.03967), ("linear", 3)],
)
def test_spokes_without_a_trajectory(tmp_path, rule, step):
    samples, k = spokes(step)
    np.save(tmp_path / "a.npy", samples.T)
    for path, given in (
        (write_cfl(tmp_path / "b.cfl", samples[None]), {}),
        (write_cfl(tmp_path / "c.cfl", samples[:, :, None]), {}),
        (tmp_path / "a.npy", {"axes": "c,y,x"}),
    ):
        with pytest.raises(UnclearError, match=f"radial spokes.*angles=\\): {rule} for"):
            pr.read_kspace(path, **given)
        for angles in (rule, step):
            found = pr.read_kspace(path, angles=angles, **given).trajectory @ [1, 1j]
            np.testing.assert_allclose(found, 32 * k.T, atol=0.01)
        with pytest.raises(pr.InputError, match="do not follow"):
            pr.read_kspace(path, angles="linear" if rule == "golden" else "golden", **given)
    with pytest.raises(UnclearError, match="spokes"):
        pr.read_kspace(tmp_path / "a.npy")


@pytest.mark.parametrize("plane", [(32, 32, 1), (1, 32, 32), (32, 1, 32)])
def test_barts_two_sets_of_maps_in_any_plane(tmp_path, plane):
    maps = np.stack([MAPS.T, MAPS.T[::-1]], axis=-1).reshape(*plane, 3, 2)
    raw = pr.read_kspace(
        write_cfl(tmp_path / "k.cfl", SAMPLES[0].T.reshape(*plane, 3)),
        sensitivities=write_cfl(tmp_path / "m.cfl", maps),
    )
    assert error(raw, TRUTH[0, 0]) < 1e-3


def small_mrd(path, lines, *edits):
    """One frame of (row, samples, trajectory), under the edited header of `write_mrd`."""
    with ismrmrd.Dataset(str(path), create_if_needed=True) as file:
        xml = ismrmrd.xsd.ToXML(mrd_header("cartesian"))
        for old, new in (("<x>64", "<x>32"), ("<x>128", "<x>64"), *edits):
            assert old in xml
            xml = xml.replace(old, new, 1)
        file.write_xml_header(xml)
        for row, samples, points in lines:
            points = None if points is None else points.astype(np.float32)
            one = ismrmrd.Acquisition.from_array(samples.astype(np.complex64), points)
            one.idx.kspace_encode_step_1, one.center_sample = row, 16
            one.read_dir[:], one.phase_dir[:], one.slice_dir[:] = np.eye(3)
            file.append_acquisition(one)
    return path


def test_ismrmrd_rows_off_the_middle_sides_and_multiband(tmp_path):
    lines = [
        (n, fourier_sum(COILS[0], np.full(32, n - 14), np.arange(-16, 16)), None) for n in range(32)
    ]
    raw = pr.read_kspace(small_mrd(tmp_path / "a.h5", lines, (">cartesian<", ">Cartesian<")))
    np.testing.assert_allclose(raw.data, SAMPLES[0].swapaxes(0, 1)[raw.rows], atol=0.05)
    assert not raw.oriented
    assert pr.read_kspace(small_mrd(tmp_path / "b.h5", lines, ("SIEMENS", "Other"))).oriented
    multiband = (
        "</trajectory><parallelImaging><accelerationFactor><kspace_encoding_step_1>1"
        "</kspace_encoding_step_1><kspace_encoding_step_2>1</kspace_encoding_step_2>"
        "</accelerationFactor><multiband><spacing><dZ>30</dZ></spacing><deltaKz>0</deltaKz>"
        "<multiband_factor>2</multiband_factor><calibration>separable2D</calibration>"
        "<calibration_encoding>0</calibration_encoding></multiband></parallelImaging>"
    )
    with pytest.raises(pr.InputError, match="simultaneous slices"):
        pr.read_kspace(small_mrd(tmp_path / "c.h5", lines[:2], ("</trajectory>", multiband)))


def test_ismrmrd_spokes(tmp_path):
    samples, k = spokes(111.24612, 21)
    radial = (">cartesian<", ">radial<")

    def lines(*columns):
        return [
            (n, samples[:, n].T, np.stack([one[:, n] for one in columns], 1) if columns else None)
            for n in range(21)
        ]

    finer = [("<x>32", "<x>+32"), ("<y>32", "<y>+32"), ("<x>32", "<x>64"), ("<y>32", "<y>64")]
    for name, content, angles in (
        ("a", lines(k.imag, k.real, abs(k)), None),
        ("b", lines(), "golden"),
        ("unnumbered", [(0, *one[1:]) for one in lines()], "golden"),
    ):
        raw = pr.read_kspace(
            small_mrd(tmp_path / f"{name}.h5", content, radial, *finer), angles=angles
        )
        assert raw.shape[2:] == (64, 64)
        np.testing.assert_allclose(raw.trajectory @ [1, 1j], 32 * k.T, atol=0.01)
    with pytest.raises(pr.InputError, match="3D radial"):
        pr.read_kspace(small_mrd(tmp_path / "c.h5", lines(k.imag, k.real, k.real), radial))


def test_pulseq_scans_are_not_read_by_their_protocol():
    import twixtools

    raw = pr.read_kspace(path := real("kspace/pulseq/01_GRE.dat"))
    lines = [one.data[0] for one in twixtools.read_twix(str(path), verbose=False)[-1]["mdb"]]
    assert raw.shape == (1, 1, 256, 256) and raw.acquisition.te is None
    assert error(raw, np.abs(to_images(np.array(lines)))) < 0.1
    with pytest.raises(pr.InputError, match="Pulseq"):
        pr.read_kspace(real("kspace/pulseq/02_GRE_3echoes.dat"))


def test_a_radial_twix_file(monkeypatch):
    import twixtools

    path = real("kspace/gre.dat")
    scans = twixtools.read_twix(str(path), keep_acqend=True, verbose=False)
    scans[-1]["hdr"]["MeasYaps"]["sKSpace"]["ucTrajectory"] = 2
    monkeypatch.setattr(twixtools, "read_twix", lambda *_, **__: scans)
    with pytest.raises(UnclearError, match="--angles"):
        pr.read_kspace(path)
    raw = pr.read_kspace(path, angles=90, spokes_per_frame=40)
    assert raw.shape == (4, 1, 160, 160)
    np.testing.assert_allclose(raw.trajectory[:2, 0], [[0, -80], [-80, 0]], atol=1e-6)
