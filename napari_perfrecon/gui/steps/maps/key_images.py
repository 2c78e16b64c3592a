"""The images that the user picks for the report."""

from ....perfusion.quantities import QUANTITIES
from ....study.state import Study
from ...widgets import Choice, row
from ..base import Part, Step


class KeyImages(Part):
    def __init__(self, step: Step, shown: Choice) -> None:
        super().__init__(step)
        self._shown = shown
        self.keep = step.button(
            "Key image", "Keep the shown map and slice for the top of the report.", self._keep
        )
        self.kept = Choice("The key images. Choose one to see it.")
        self.kept.activated.connect(self._go)
        self.remove = step.button("Remove", "Take this key image out of the report.", self._remove)
        self.add(row(self.keep, self.remove), self.kept)

    def display(self, study: Study) -> None:
        self.setVisible(study.maps is not None)
        self.kept.offer(
            (index, f"Slice {z}: {QUANTITIES[name].label if name in QUANTITIES else name}")
            for index, (name, z) in enumerate(study.key_images)
        )
        for widget in (self.kept, self.remove):
            widget.setVisible(bool(study.key_images))

    def _keep(self) -> None:
        image = self._shown.currentData(), self.session.z
        images = tuple(dict.fromkeys((*self.session.current.key_images, image)))
        self.step.edit(key_images=images)
        self.step.tell(f"Slice {image[1]} is kept for the report.", "done")
        self.kept.setCurrentIndex(images.index(image))

    def _go(self, index: int) -> None:
        name, z = self.session.current.key_images[index]
        self.session.go_to(z=z)
        if (place := self._shown.findData(name)) >= 0:
            self._shown.setCurrentIndex(place)

    def _remove(self) -> None:
        images, index = self.session.current.key_images, self.kept.currentIndex()
        self.step.edit(key_images=images[:index] + images[index + 1 :])
