"""Step 3: run the reconstruction and watch it converge."""

from ...recon.settings import PRESETS, ReconSettings, preset_settings
from ...study.export import save_reconstruction
from ...study.reconstruction import Progress, reconstruct_slices, slices_from
from ...study.state import Study
from .. import dialogs
from ..compiling import background_compilation
from ..jobs import Job, Outcome
from ..layers import Layers, View
from ..session import Session
from ..widgets import Choice, Section, button, labelled
from .base import Status, Step

RECONSTRUCTION_JOB = "reconstruct"
_PRESET_NAMES = {"default": "Default", "published": "As published"}
_IMAGES = (
    ("reconstruction", "Reconstructed"),
    ("zero-filled", "Zero-filled"),
    ("series", "Fully sampled"),
)


class ReconstructStep(Step):
    title = "Reconstruct"
    plot = "convergence"

    def __init__(self, session: Session, layers: Layers) -> None:
        super().__init__(session, layers, "Reconstruct", "Estimate the samples that were left out.")
        self._working_on: int | None = None
        self.values = self.form("recon", ReconSettings)
        self.expert_values = self.form("recon", ReconSettings, expert=True)
        self.preset = Choice("'As published' has the values of Ulas et al.", self._apply_preset)
        self.scope = Choice("One slice is quicker for trying settings.", lambda: None)
        self.scope.offer((("shown", "Shown slice"), ("all", "All slices")))
        self.shown = Choice("Switch between the images to compare them.", session.changed.emit)
        self.shown.offer(_IMAGES)
        self.pause = button("Pause", "Hold the run; it goes on where it was.", self._toggle_pause)
        self.stop = button("Stop", "End the run and keep the last iterate.", self._stop)
        self.save = self.button("Save reconstruction…", "Save it as NIfTI.", self._save)
        self.footer.layout().addWidget(self.pause)
        self.footer.layout().addWidget(self.stop)
        self.footer.layout().setStretch(0, 1)
        self.add(
            labelled("Preset", self.preset),
            self.values,
            labelled("Run on", self.scope),
            labelled("Show", self.shown),
            self.save,
            Section("Expert values", self.expert_values),
        )

    @property
    def job(self) -> Job | None:
        return self.session.jobs.get(RECONSTRUCTION_JOB)

    def run(self) -> None:
        study, z = self.session.current, self.session.z
        slices = slices_from(study, z) if self.scope.currentData() == "all" else [z]
        self._working_on = None
        self.shown.offer(_IMAGES, "reconstruction")
        self.session.jobs.start(
            RECONSTRUCTION_JOB,
            lambda: reconstruct_slices(study, slices),
            self._advance,
            self._ended,
            interval=0.05,
        )
        self.show_progress(0)

    def _advance(self, progress: Progress) -> None:
        self._working_on = progress.z
        self.show_progress(progress.done)
        self.session.update(reconstruction=progress.reconstruction, use_reconstruction=True)

    def _ended(self, outcome: Outcome) -> None:
        self.show_progress(None)
        if outcome.state == "failed":
            self.tell(f"Failed: {outcome.reason}", "error")
        elif outcome.state == "stopped":
            self.tell(
                f"Stopped. The last iterate is kept. {self._score(self._working_on)}", "warning"
            )
        elif self.session.current.reconstruction_is_current:
            self.tell(f"Done in {outcome.seconds:.1f} s. {self._score(self.session.z)}", "done")
        self.session.changed.emit()

    def _score(self, z: int | None) -> str:
        made = self.session.current.reconstruction
        if made is None or z is None or z not in made.runs:
            return ""
        scores = made.runs[z].psnr
        return f"Slice {z}, iteration {len(scores) - 1}: PSNR {scores[-1]:.1f} dB."

    def _toggle_pause(self) -> None:
        if self.job:
            self.job.pause(not self.job.paused)
        self.refresh()

    def _stop(self) -> None:
        if self.job:
            self.job.stop()

    def _apply_preset(self) -> None:
        if self.preset.currentData() in PRESETS:
            self.forget_typing()
            self.edit(recon=preset_settings(self.preset.currentData()))

    def _save(self) -> None:
        study = self.session.current
        if path := dialogs.ask_target(
            self, "Save the reconstruction", "reconstruction.nii.gz", dialogs.NIFTI
        ):
            self.in_background(
                "save reconstruction",
                "Saving…",
                lambda: save_reconstruction(study, path),
                lambda _: self.tell(f"Saved {path.name}.", "done"),
            )

    def follow(self, study: Study) -> None:
        if study.reconstruction and not study.reconstruction_is_current:
            self.forget_success()

    def display(self, study: Study) -> Status:
        job, made = self.job, study.reconstruction
        matching = [name for name in PRESETS if preset_settings(name) == study.recon]
        custom = [] if matching else [("custom", "Custom")]
        self.preset.offer([*_PRESET_NAMES.items(), *custom], (matching or ["custom"])[0])
        self.main.setEnabled(job is None)
        self.pause.setEnabled(job is not None)
        self.stop.setEnabled(job is not None)
        self.pause.setText("Resume" if job and job.paused else "Pause")
        self.save.setEnabled(made is not None and job is None)
        if job and self._working_on is None:
            compiling = background_compilation().is_alive()
            return "Preparing the first run on this computer…" if compiling else "Starting…", "info"
        if job:
            return (
                f"{'Paused' if job.paused else 'Running'}. {self._score(self._working_on)}",
                "info",
            )
        sampling = f"{study.sampling.summary()['Mask']} sampling at {study.sampling.factor:g}×"
        if made is None:
            return f"Ready. {sampling}.", "info"
        if not study.reconstruction_is_current:
            return "Out of date: the settings changed. Reconstruct again.", "warning"
        return (
            f"{len(made.runs)} of {len(made.covered)} slices are reconstructed. {sampling}.",
            "done",
        )

    def view(self, study: Study) -> View:
        role, made = self.shown.currentData(), study.reconstruction
        if role == "reconstruction" and made and self.session.z in made.runs:
            stale = "" if study.reconstruction_is_current else " (out of date)"
            return View((role,), f"Reconstructed, {made.sampling.factor:g}×{stale}")
        if role == "reconstruction" and made is None:
            return View(
                (role,),
                f"{'Zero-filled' if study.zero_filled else 'Fully sampled'}\nNot reconstructed yet",
            )
        if role != "series" and study.zero_filled:
            caption = f"Zero-filled, {study.zero_filled.sampling.factor:g}×"
            return View(
                ("zero-filled",),
                caption + ("" if role == "zero-filled" else "\nNot reconstructed yet"),
            )
        return View(caption="Fully sampled")
