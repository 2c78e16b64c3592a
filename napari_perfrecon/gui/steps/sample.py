"""Step 2: choose the mask and the acceleration, and see what they leave of the image."""

from ...errors import InputError
from ...sampling.masks import SCANS, SamplingSettings, net_factor
from ...study.state import Study
from ...study.steps.problems import check_sampling
from ...study.steps.reconstruction import zero_fill
from ...wording import readable
from ..jobs import Outcome
from ..session import Session
from ..viewer.layers import Layers, View
from ..widgets import Column, Section, Text
from .base import Status, Step


class SampleStep(Step):
    id, title = "sample", "Sample"

    def __init__(self, session: Session, layers: Layers) -> None:
        super().__init__(session, layers, "Use this sampling", "Go on to the reconstruction.")
        self._started: SamplingSettings | None = None
        self.values, self.expert_values = self.forms("sampling", SamplingSettings)
        about = Text(
            "Simulates a faster scan by leaving out k-space samples. The image shows what remains "
            "when the gaps are filled with zeros."
        )
        self.scans = Text()
        experts = Section("Expert values", self.expert_values)
        self._controls = Column(about, self.values, self.scans, experts)
        self.add(self._controls)

    def reset(self) -> None:
        super().reset()
        self._started = None

    def run(self) -> None:
        self.session.step_wanted.emit("reconstruct")

    def follow(self, study: Study) -> None:
        wanted = self.session.step in ("sample", "reconstruct") or study.zero_filled
        if not wanted or self._started == study.sampling:
            return
        self._started, z = study.sampling, self.session.z
        self.session.jobs.start(
            "zero-fill",
            lambda: zero_fill(study, z),
            lambda made: self.session.update(zero_filled=made),
            self._ended,
            interval=0.25,
        )

    def _ended(self, outcome: Outcome) -> None:
        if outcome.state == "failed":
            self.tell(outcome.reason, "error")

    def display(self, study: Study) -> Status:
        made = study.zero_filled
        self._controls.setEnabled(study.has_reference)
        if not study.has_reference:
            return (
                "This scan was accelerated on the scanner, so there is nothing to choose.",
                "info",
            )
        self.scans.say(SCANS[study.sampling.mask])
        try:
            check_sampling(study)
        except InputError as error:
            return str(error), "error"
        if made is None or made.sampling != study.sampling:
            return "Sampling…", "info"
        factors = f"Nominal {readable(made.sampling.factor, 4)}×, net {net_factor(made.mask):.1f}×"
        ending = ": the first frame is sampled 2×." if made.sampling.factor > 2 else "."
        notes = study.interpolation_notes(made.sampling)
        flattering = notes and made.sampling.matrix == "stored"
        return " ".join([factors + ending, *notes]), "warning" if flattering else "done"

    def plot_name(self) -> str:
        raw = self.session.study and self.session.study.raw
        return "curves" if raw and raw.trajectory is not None else "mask"

    def view(self, study: Study) -> View:
        if study.zero_filled is None:
            return View()
        sampling = study.describe_sampling(study.zero_filled.sampling)
        return View(("zero-filled",), f"Zero-filled\n{sampling}")
