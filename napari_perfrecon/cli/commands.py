"""What each command does."""

import argparse
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..errors import InputError
from ..io import read_series
from ..io.aif_table import read_aif_table
from ..io.nifti import is_nifti, read_volume
from ..io.sidecar import sidecar_path
from ..recon.settings import preset_settings
from ..sampling.masks import net_factor
from ..series import Acquisition, Kind
from ..study.catalogue import QUANTITIES
from ..study.export import current_maps, save_maps, save_reconstruction
from ..study.grids import describe_grid, mask_on_series_grid
from ..study.mapping import check_ready, compute_maps, describe_failures
from ..study.reconstruction import reconstruct_slices, study_mask
from ..study.relaxometry import start_study, t1_from_flip_angles, t1_from_map
from ..study.results import AifVoxels
from ..study.state import Study
from .flags import with_flags


def progress_bar(label: str) -> tqdm:
    """A bar from 0 to 1 on standard error. It appears only when the work takes a while."""
    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    pause = 0.2 if sys.stderr.isatty() else 5
    return tqdm(total=1.0, desc=label, bar_format=layout, delay=1, mininterval=pause)


def _say(prefix: str, lines: Iterable[str]) -> None:
    for line in lines:
        print(f"{prefix}: {line}")


def _open(options: argparse.Namespace) -> Study:
    study = start_study(read_series(options.file))
    return study.change(acquisition=with_flags(study.acquisition, options))


def window(options: argparse.Namespace) -> None:
    """Open napari with the workbench."""
    if options.file is not None and not options.file.exists():
        raise InputError(
            f"{options.file} is neither a file nor a command. Check the name, or see 'perfrecon "
            "--help'."
        )
    if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        raise InputError("The window needs Qt. Install the plugin with its extra: '.[all]'.")
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in screens):
        raise InputError(
            "There is no screen (DISPLAY is not set). Run this on a desktop, or use a command "
            "that needs none: see 'perfrecon --help'."
        )
    from ..gui.launch import launch

    launch(options.file, options.demo)


def info(options: argparse.Namespace) -> None:
    """Print what was read."""
    study = _open(options)
    series = study.series
    print(f"Frames: {len(series.data)}")
    print(f"Grid: {describe_grid(series.data.shape[1:], series.affine, series.oriented)}")
    print(f"Intensities: {series.data.min():.6g} to {series.data.max():.6g}")
    for entry in Acquisition.entries():
        value = entry.description.show(getattr(study.acquisition, entry.name))
        print(f"{entry.description.label}: {value}, {study.source_of(entry.name)}")
    try:
        baseline = study.baseline()
    except InputError as error:
        _say("Note", [str(error)])
    else:
        print(f"Kind: {study.kind.upper()}, judged from the signal")
        print(f"Baseline: {baseline.stop} frames, of which {baseline.first} before steady state")
    _say("Note", series.notes)


def recon(options: argparse.Namespace) -> None:
    """Undersample, reconstruct and save."""
    output: Path = options.output
    if not is_nifti(output):
        raise InputError(f"{output.name} is not a NIfTI name. End it with .nii.gz or .nii.")
    if (
        is_nifti(options.file)
        and sidecar_path(output).resolve() == sidecar_path(options.file).resolve()
    ):
        raise InputError("The output would replace the input or its sidecar. Choose another name.")
    settings = with_flags(preset_settings(options.preset), options)
    study = _open(options)
    study = study.change(sampling=with_flags(study.sampling, options), recon=settings)
    slices = range(study.series.data.shape[1]) if options.slice is None else [options.slice]
    with progress_bar("Reconstructing") as bar:
        for progress in reconstruct_slices(study, slices):
            bar.update(progress.done - bar.n)
    made = progress.reconstruction
    made = replace(made, runs={z: made.runs[z] for z in slices})
    save_reconstruction(study.change(reconstruction=made), output)
    _say("Note", study.series.notes)
    net = net_factor(study_mask(study))
    print(f"Acceleration: {study.sampling.factor:g}× nominal, {net:.2f}× net")
    for z, run in made.runs.items():
        print(f"Slice {z}: PSNR {run.psnr[-1]:.2f} dB after {len(run.psnr) - 1} iterations")
    print(f"Saved {output}")


def dsc(options: argparse.Namespace) -> None:
    """Compute and save DSC maps."""
    study, notes = _prepared(options, "dsc")
    _map_and_save(study.change(dsc=with_flags(study.dsc, options)), options.output, notes)


def dce(options: argparse.Namespace) -> None:
    """Compute and save DCE maps."""
    study, notes = _prepared(options, "dce")
    study = study.change(dce=with_flags(study.dce, options))
    if options.vfa_flip_deg and len(options.vfa_flip_deg) != len(options.vfa or ()):
        raise InputError(
            "--vfa-flip-deg needs one angle for each file of --vfa, in the same order."
        )
    if options.t1_map:
        study = study.change(t1=t1_from_map(study, read_volume(options.t1_map)))
    elif options.vfa:
        volumes = [read_volume(path) for path in options.vfa]
        for index, angle in enumerate(options.vfa_flip_deg or ()):
            stated = volumes[index].acquisition.replace(flip_angle=angle)
            volumes[index] = replace(volumes[index], acquisition=stated)
        study = study.change(t1=t1_from_flip_angles(study, volumes))
    _map_and_save(study, options.output, notes)


def _prepared(options: argparse.Namespace, kind: Kind) -> tuple[Study, list[str]]:
    if options.output.exists() and not options.output.is_dir():
        raise InputError(f"{options.output} is a file. Give a folder for the maps.")
    study = _open(options)
    study = study.change(kind=kind, curves=with_flags(study.curves, options))
    notes = list(study.series.notes)
    if options.tissue_mask:
        volume = read_volume(options.tissue_mask)
        mask, done = mask_on_series_grid(volume, study.series, "The tissue mask")
        study, notes = study.change(tissue=mask), [*notes, *done]
    if options.aif_roi:
        mask, done = mask_on_series_grid(read_volume(options.aif_roi), study.series, "The AIF ROI")
        study, notes = study.change(aif=AifVoxels(mask, "ROI")), [*notes, *done]
    elif options.aif:
        study = study.change(aif=read_aif_table(options.aif))
    check_ready(study)
    return study, notes


def _map_and_save(study: Study, folder: Path, notes: list[str]) -> None:
    with progress_bar("Computing maps") as bar:
        for mapped in compute_maps(study):
            study = mapped
            bar.update(min(1 / len(study.tissue), 1 - bar.n))
    maps = current_maps(study)
    save_maps(study, folder)
    _say("Note", [*notes, *maps.notes])
    _say("Warning", maps.warnings)
    for name, values in maps.values.items():
        median = np.nanmedian(values) if np.isfinite(values).any() else np.nan
        print(f"Median {QUANTITIES[name].title}: {median:.4g}")
    print(describe_failures(maps))
    print(f"Saved in {folder}")
