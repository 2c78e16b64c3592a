"""The controls that say where a DCE study's T1 comes from."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ....io import read_one_volume, read_volumes
from ....series import Volume
from ....study.state import Study
from ....study.steps.relaxometry import t1_from_flip_angles, t1_from_map, with_b1
from ... import dialogs
from ...widgets import Text, labelled, row
from ..base import Part, Step


def _read_flip_images(paths: list[Path]) -> list[tuple[str, Volume]]:
    """Any DICOM file stands for its whole series, which is taken once."""
    named = []
    for path in paths:
        volumes = read_volumes(path)
        for place, volume in enumerate(volumes, 1):
            named.append((f"{path.name}, image {place}" if volumes[1:] else path.name, volume))
    return list({volume.data.tobytes(): (name, volume) for name, volume in named}.values())


class T1Source(Part):
    def __init__(self, step: Step) -> None:
        super().__init__(step)
        self.origin = Text()
        self.flips = step.button(
            "Flip angles…", "Fit T1 to images at several flip angles.", self._ask_flips
        )
        self.map = step.button(
            "T1 map…", "Open a T1 map in seconds or milliseconds.", self._ask_map
        )
        self.fixed = step.button(
            "Fixed", "Use one stated T1 for all tissue.", lambda: step.edit(t1=None)
        )
        self.b1 = step.button(
            "B1…",
            "Open a map of the actual flip angle, or drop it again.",
            self._toggle_b1,
            checkable=True,
        )
        self.add(labelled("T1 from", self.origin), row(self.flips, self.map, self.fixed, self.b1))

    def display(self, study: Study) -> None:
        self.origin.say(study.t1.origin if study.t1 else "a fixed value")
        self.fixed.setEnabled(study.t1 is not None)
        self.b1.setChecked(study.b1 is not None)

    def _toggle_b1(self) -> None:
        study = self.session.current
        path = None if study.b1 else dialogs.ask_file(self, "Open a B1 map", dialogs.IMAGES)
        if path or study.b1:
            self.step.in_background(
                "t1",
                "Applying B1…",
                lambda: with_b1(study, read_one_volume(path) if path else None),
                lambda changed: self.step.edit(t1=changed.t1, b1=changed.b1),
            )

    def _ask_map(self) -> None:
        study = self.session.current
        if path := dialogs.ask_file(self, "Open a T1 map", dialogs.IMAGES):
            self._set_t1("Reading the T1 map…", lambda: t1_from_map(study, read_one_volume(path)))

    def _ask_flips(self) -> None:
        if paths := dialogs.ask_files(
            self, "Open the images at several flip angles", dialogs.IMAGES
        ):
            read = partial(_read_flip_images, paths)
            self.step.in_background("t1", "Reading the flip-angle images…", read, self._fit)

    def _fit(self, named: list[tuple[str, Volume]]) -> None:
        volumes = [volume for _, volume in named]
        stated = [volume.acquisition.flip_angle for volume in volumes]
        # A converter gives all images of a 4D file the angle of the first.
        if None in stated or (stated[1:] and len(set(stated)) == 1):
            angles = dialogs.ask_flip_angles(self, [name for name, _ in named], stated)
            if angles is None:
                return
            volumes = [
                replace(volume, acquisition=volume.acquisition.replace(flip_angle=angle))
                for volume, angle in zip(volumes, angles, strict=True)
            ]
        self._set_t1("Fitting T1…", partial(t1_from_flip_angles, self.session.current, volumes))

    def _set_t1(self, doing: str, work: Callable[[], object]) -> None:
        self.step.in_background("t1", doing, work, lambda t1: self.step.edit(t1=t1))
