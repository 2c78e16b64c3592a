"""The settings of every reconstruction method, and their presets."""

from functools import partial
from typing import Any, Self

from pydantic import model_validator

from ..errors import InputError
from ..settings import Range, Settings, setting
from .methods import METHODS

_expert = partial(setting, expert=True)


class ReconSettings(Settings):
    """Absolute strengths refer to images scaled so that the brightest voxel is about 1."""

    method: str = setting(
        "gfbs-lr", "Method", "How the missing k-space samples are estimated.", methods=METHODS
    )
    smoothing: float = setting(
        1.0,
        "Smoothing",
        "Multiplies the automatic strengths. More removes noise and streaks; less keeps small "
        "structures and sharp peaks.",
        Range(0.05, 20, "×"),
        stops=(0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4),
    )
    iterations: int | None = _expert(
        None,
        "Maximum iterations",
        "The run ends here at the latest.",
        low=1,
        high=10000,
        flag="--iterations",
    )
    tolerance: float = _expert(
        1e-7,
        "Tolerance",
        "The run ends when the squared change of the images, relative to their energy, is this "
        "small. At 0, every iteration runs.",
        low=0,
        high=1,
        flag="--tolerance",
    )
    couple_slices: bool = _expert(
        False,
        "Couple slices (3D+t)",
        "Let blocks and patches span up to four neighbouring slices. It is meant for thin "
        "slices, and takes longer.",
        flag="--couple-slices",
    )
    low_rank_factor: float = _expert(
        1.0,
        "Low rank",
        "Multiplies the threshold below which a block's time course counts as noise.",
        unit="×",
        low=0.1,
        high=20,
        flag="--low-rank-factor",
    )
    block: int = _expert(
        8,
        "Block size",
        "Side of the blocks whose voxels share time courses. Sizes from half to 1.5 times this "
        "take turns.",
        low=3,
        high=32,
        flag="--block",
    )
    pooling: float = _expert(
        0.06,
        "Pooling",
        "How much a block borrows from the time courses of the whole slice.",
        low=0,
        high=10,
        flag="--pooling",
    )
    tv_factor: float = _expert(
        1.0,
        "Dynamic TV",
        "Multiplies the automatic strength of total variation.",
        unit="×",
        low=0,
        high=20,
        flag="--tv-factor",
    )
    inertia: float = _expert(
        0.88,
        "Inertia",
        "The share of its last move that each iteration repeats. It speeds up convergence.",
        low=0,
        high=0.95,
        flag="--inertia",
    )
    start: str = _expert(
        "view-sharing",
        "Start from",
        "The first estimate. View sharing saves dozens of iterations.",
        flag="--start",
        names={"view-sharing": "View sharing", "zero-filled": "Zero-filled"},
    )
    tv_strength: float | None = _expert(
        None,
        "Dynamic TV (λ₁)",
        "How strongly each frame's difference from the baseline image is flattened.",
        low=0,
        high=1,
        flag="--tv-strength",
    )
    tv_steps: int = _expert(
        15,
        "TV steps",
        "Inner steps that solve the total-variation problem in each iteration.",
        low=1,
        high=1000,
        flag="--tv-steps",
    )
    nonlocal_strength: float = _expert(
        0.25,
        "Nonlocal (λ₂)",
        "Each iteration moves twice this fraction of the way to the average of similar patches.",
        low=0,
        high=0.5,
        flag="--nonlocal-strength",
    )
    h: float | None = _expert(
        None,
        "Patch similarity (h)",
        "Patches count as similar up to about this root-mean-square difference.",
        low=1e-5,
        high=1,
        flag="--patch-similarity",
    )
    window: int = _expert(
        7,
        "Search window",
        "Side of the cube, in voxels and frames, that is searched for similar patches. Odd.",
        low=3,
        high=15,
        flag="--window",
    )
    patch: int = _expert(
        5,
        "Patch size",
        "Side of a patch, in voxels and frames. Odd, and smaller than the search window.",
        low=1,
        high=13,
        flag="--patch",
    )
    tv_weight: float = _expert(
        0.7,
        "TV weight (w₁)",
        "The share of dynamic TV when the priors are averaged. The nonlocal prior has the rest.",
        low=0.01,
        high=0.99,
        flag="--tv-weight",
    )
    relaxation: float = _expert(
        0.9,
        "Relaxation (α₀)",
        "How far the first iteration moves.",
        low=0.01,
        high=1.49,
        flag="--relaxation",
    )
    adaptive: bool = _expert(
        True,
        "Adaptive relaxation",
        "Lengthen the moves as the run goes on, which converges sooner.",
        flag="--adaptive",
    )
    step: float = _expert(
        1.0,
        "Gradient step (γ)",
        "How far each iteration moves towards the measured samples.",
        low=0.01,
        high=1,
        flag="--step",
    )
    restore_samples: bool = _expert(
        True,
        "Keep measured samples",
        "Put the measured k-space samples back into the result, so that only the missing ones "
        "are estimated.",
        flag="--restore-samples",
    )

    @model_validator(mode="after")
    def _check_cubes(self) -> Self:
        if self.window % 2 == 0 or self.patch % 2 == 0 or self.patch >= self.window:
            raise ValueError(
                f"A patch size of {self.patch} does not go with a search window of {self.window}. "
                "Make both odd, and the patch the smaller."
            )
        return self


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "published": {
        "method": "gfbs",
        "iterations": 50,
        "tolerance": 1e-6,
        "start": "zero-filled",
        "tv_strength": 0.001,
        "restore_samples": False,
    },
}


def preset_settings(preset: str = "default", **changes: Any) -> ReconSettings:
    """The settings of a named preset, with some values changed."""
    if preset not in PRESETS:
        raise InputError(f"There is no preset '{preset}'. Choose one of: {', '.join(PRESETS)}.")
    return ReconSettings(**{**PRESETS[preset], **changes})
