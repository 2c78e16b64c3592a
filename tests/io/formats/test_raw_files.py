from dataclasses import replace

import h5py
import ismrmrd
import numpy as np
import pytest
from scipy.io import savemat

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.io.formats.cfl import read_cfl
from napari_perfrecon.phantoms.coils import coil_images
from napari_perfrecon.sampling.kspace import to_images, to_kspace
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.data import real, voxels
from tests.io.make_raw import TRUTH, tool, write_mrd


def misfit(result, truth):
    """The relative error, after the one scale factor that raw data leave open."""
    scale = np.sum(result * truth, dtype=float) / np.sum(result * result, dtype=float)
    return np.linalg.norm(scale * result - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("flags", ["", "-C -r 3", "-a 2 -r 2 -w 16 -C", "-a 3 -r 2"])
def test_ismrmrds_own_phantom(tmp_path, flags):
    tool(
        tmp_path,
        "ismrmrd_generate_cartesian_shepp_logan",
        "-m",
        64,
        "-n",
        0.02,
        "-o",
        "a.h5",
        *flags.split(),
    )
    with h5py.File(tmp_path / "a.h5") as file:
        phantom, maps = (
            file[f"dataset/{name}"][0].view(np.complex64) for name in ("phantom", "csm")
        )
    truth = np.abs(phantom) * np.linalg.norm(maps, axis=0)
    assert all(
        misfit(frame, truth) < 0.1 for frame in pr.reconstruct(pr.read_kspace(tmp_path / "a.h5"))
    )
    loaded = pr.reconstruct(pr.read_kspace(tmp_path / "a.h5", sensitivities=maps))
    assert misfit(loaded[0], np.abs(phantom)) < 0.1


def test_the_siemens_file_equals_the_root_sum_of_squares_of_its_lines(tmp_path):
    import twixtools

    path = real("kspace/gre.dat")
    raw = pr.read_kspace(path)
    lines = np.stack(
        [one.data for one in twixtools.read_twix(str(path), verbose=False)[-1]["mdb"]], axis=1
    )
    truth = np.linalg.norm(to_images(lines), axis=0)[:, 80:240]
    assert (raw.acquisition.tr, raw.acquisition.te, raw.acquisition.flip_angle) == (0.01, 0.003, 15)
    np.testing.assert_allclose(
        np.linalg.norm(raw.affine[:3, :3], axis=0), [1.25, 1.25, 4], rtol=1e-5
    )
    assert main(["recon", str(path), "-o", str(tmp_path / "a.nii")]) == 0
    assert misfit(voxels(tmp_path / "a.nii")[0], truth) < 0.05


def test_barts_phantoms(tmp_path):
    for command in (
        "traj -r -G -x 128 -y 144 t0",
        "scale 0.5 t0 t",
        "phantom -k -s 4 -t t k",
        "nufft -i -d 64:64:1 t k x",
        "phantom -k -s 4 -x 48 c",
        "fft -i 3 c y",
    ):
        tool(tmp_path, "bart", *command.split())
    with pytest.raises(pr.InputError, match="not exactly one trajectory"):
        pr.read_kspace(tmp_path / "k.cfl")
    (tmp_path / "t0.cfl").unlink()
    radial, cartesian = (
        np.linalg.norm(read_cfl(tmp_path / name)[0, 0, :, 0], axis=0) for name in "xy"
    )
    assert misfit(pr.reconstruct(pr.read_kspace(tmp_path / "k.cfl"))[0], radial) < 0.06
    assert (
        misfit(pr.reconstruct(pr.read_kspace(tmp_path / "k.cfl"), "zero-filled")[0], radial) < 0.1
    )
    assert (
        misfit(pr.reconstruct(pr.read_kspace(tmp_path / "k", spokes_per_frame=21))[3], radial) < 0.1
    )
    assert misfit(pr.reconstruct(pr.read_kspace(tmp_path / "c.hdr"))[0], cartesian) < 0.05


@pytest.mark.parametrize("trajectory", ["cartesian", "goldenangle"])
def test_slices_geometry_times_and_dynamics(tmp_path, trajectory):
    raw = pr.read_kspace(write_mrd(tmp_path / "a.h5", trajectory))
    assert raw.shape == TRUTH.shape and (raw.acquisition.te, raw.acquisition.flip_angle) == (
        0.03,
        20,
    )
    np.testing.assert_allclose(np.diff(raw.times), 3, atol=0.06)
    np.testing.assert_allclose(raw.affine @ [16, 16, 1, 1], [-5, -6, 7, 1])
    errors = [
        misfit(pr.reconstruct(raw, method), TRUTH) for method in ("gfbs-lr", "gfbs", "view-sharing")
    ]
    assert max(errors[:2]) < min(0.1, errors[2])

    study = load_study(tmp_path / "a.h5")
    save_study(study, tmp_path / "a.perfrecon")
    assert not open_study(tmp_path / "a.perfrecon").has_reference


@pytest.mark.parametrize(
    ("trajectory", "spoil", "name"),
    [
        ("spiral", lambda one: None, "'spiral'"),
        ("epi", lambda one: None, "'epi'"),
        ("cartesian", lambda one: one.set_flag(ismrmrd.ACQ_IS_REVERSE), "EPI"),
        (
            "cartesian",
            lambda one: setattr(one.idx, "kspace_encode_step_2", one.idx.slice),
            "several slabs",
        ),
        ("cartesian", lambda one: setattr(one.idx, "contrast", one.idx.slice), "several echoes"),
        ("radial", lambda one: np.multiply(one.traj, np.abs(one.traj) * 2, out=one.traj), "curved"),
    ],
)
def test_what_cannot_be_reconstructed_is_refused_by_name(tmp_path, trajectory, spoil, name):
    with pytest.raises(pr.InputError, match=name):
        pr.read_kspace(write_mrd(tmp_path / "a.h5", trajectory, spoil))


def test_arrays_in_numpys_and_matlabs_order(tmp_path):
    mask = pr.sampling_mask("poisson", TRUTH[:, 0].shape, 2)
    samples = to_kspace(coil_images(TRUTH[:, 0], 4)) * mask[:, None]
    np.savez(tmp_path / "a.npz", kspace=samples, mask=mask)
    np.save(tmp_path / "b.npy", samples)
    savemat(
        tmp_path / "c.mat", {"data": samples.transpose(2, 3, 1, 0), "mask": mask.transpose(1, 2, 0)}
    )
    for name in ("a.npz", "b.npy", "c.mat"):
        assert misfit(pr.reconstruct(load_study(tmp_path / name).raw), TRUTH[:, 0]) < 0.05


def test_a_noise_scan_takes_the_weight_from_a_noisy_coil(tmp_path, rng):
    np.save(tmp_path / "a.npy", to_kspace(coil_images(TRUTH[:, 0], 4)))
    raw, levels = pr.read_kspace(tmp_path / "a.npy"), np.array([200, 10, 10, 10])[:, None]
    raw = replace(
        raw, data=(raw.data + levels * rng.normal(size=raw.data.shape)).astype(np.complex64)
    )
    plain, whitened = (
        pr.reconstruct(one, "zero-filled")[:3, 8:24, 10:22]
        for one in (raw, replace(raw, noise=levels * rng.normal(size=(4, 999))))
    )
    assert (whitened.std(axis=0) / whitened.mean(axis=0)).mean() < 0.4 * (
        plain.std(axis=0) / plain.mean(axis=0)
    ).mean()


@pytest.mark.parametrize("name", ["a.h5", "a.dat", "a.cfl"])
def test_a_truncated_file(tmp_path, name):
    whole = (
        real("kspace/gre.dat") if name == "a.dat" else write_mrd(tmp_path / "b.h5")
    ).read_bytes()
    (tmp_path / "a.hdr").write_text("# Dimensions\n640 640 1 4\n")
    (tmp_path / name).write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(pr.InputError, match="truncated"):
        pr.read_kspace(tmp_path / name)
