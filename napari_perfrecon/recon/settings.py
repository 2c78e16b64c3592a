"""The settings of every reconstruction method, and their presets."""

from typing import Any, Literal, Self

from pydantic import model_validator

from ..errors import InputError
from ..settings import Settings, setting

_GFBS = ("method", "gfbs")
_LOW_RANK = ("method", "gfbs-lr")
_NONLOCAL = ("method", "gfbs-lr", "gfbs")
_CONVERGING = ("method", "gfbs", "dtv", "kt-rpca", "ftvnnr")
_ITERATIVE = (*_CONVERGING, "gfbs-lr")


class ReconSettings(Settings):
    """Absolute strengths refer to images scaled so that the brightest voxel is about 1."""

    method: Literal[
        "gfbs-lr", "gfbs", "dtv", "kt-rpca", "ftvnnr", "view-sharing", "zero-filled"
    ] = setting(
        "gfbs-lr",
        "Method",
        "How the missing k-space samples are estimated.",
        flag="--method",
        names={
            "gfbs-lr": "GFBS with low rank",
            "gfbs": "GFBS (Ulas et al.)",
            "dtv": "Dynamic TV",
            "kt-rpca": "k-t RPCA",
            "ftvnnr": "FTVNNR",
            "view-sharing": "View sharing",
            "zero-filled": "Zero-filled",
        },
    )
    smoothing: float = setting(
        1.0,
        "Smoothing",
        "Multiplies the automatic strengths. More removes noise and streaks; less keeps small "
        "structures and sharp peaks.",
        unit="×",
        low=0.05,
        high=20,
        flag="--smoothing",
        stops=(0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4),
        only=_ITERATIVE,
    )
    iterations: int | None = setting(
        None,
        "Most iterations",
        "The run ends here at the latest.",
        low=1,
        high=10000,
        expert=True,
        flag="--iterations",
        only=_ITERATIVE,
    )
    tolerance: float = setting(
        1e-7,
        "Stop at change",
        "The run ends when the squared change of the images, relative to their energy, is this "
        "small. At 0, every iteration runs.",
        low=0,
        high=1,
        expert=True,
        flag="--tolerance",
        only=_CONVERGING,
    )
    couple_slices: bool = setting(
        False,
        "Couple slices (3D+t)",
        "Let blocks and patches span up to four neighbouring slices. It is meant for thin "
        "slices, and takes longer.",
        expert=True,
        flag="--couple-slices",
        only=_NONLOCAL,
    )
    low_rank_factor: float = setting(
        1.0,
        "Low rank",
        "Multiplies the threshold below which a block's time course counts as noise.",
        unit="×",
        low=0.1,
        high=20,
        expert=True,
        flag="--low-rank-factor",
        only=_LOW_RANK,
    )
    block: int = setting(
        8,
        "Block size",
        "Side of the blocks whose voxels share time courses. Sizes from half to 1.5 times this "
        "take turns.",
        low=3,
        high=32,
        expert=True,
        flag="--block",
        only=_LOW_RANK,
    )
    pooling: float = setting(
        0.06,
        "Pooling",
        "How much a block borrows from the time courses of the whole slice.",
        low=0,
        high=10,
        expert=True,
        flag="--pooling",
        only=_LOW_RANK,
    )
    tv_factor: float = setting(
        1.0,
        "Dynamic TV",
        "Multiplies the automatic strength of total variation.",
        unit="×",
        low=0,
        high=20,
        expert=True,
        flag="--tv-factor",
        only=_LOW_RANK,
    )
    inertia: float = setting(
        0.88,
        "Inertia",
        "The share of its last move that each iteration repeats. It speeds up convergence.",
        low=0,
        high=0.95,
        expert=True,
        flag="--inertia",
        only=_LOW_RANK,
    )
    start: Literal["view-sharing", "zero-filled"] = setting(
        "view-sharing",
        "Start from",
        "The first estimate. View sharing saves dozens of iterations.",
        expert=True,
        flag="--start",
        names={"view-sharing": "View sharing", "zero-filled": "Zero-filled"},
        only=_GFBS,
    )
    tv_strength: float | None = setting(
        None,
        "Dynamic TV (λ₁)",
        "How strongly each frame's difference from the baseline image is flattened.",
        low=0,
        high=1,
        expert=True,
        flag="--tv-strength",
        only=_GFBS,
    )
    tv_steps: int = setting(
        15,
        "TV steps",
        "Inner steps that solve the total-variation problem in each iteration.",
        low=1,
        high=1000,
        expert=True,
        flag="--tv-steps",
        only=_GFBS,
    )
    nonlocal_strength: float = setting(
        0.25,
        "Nonlocal (λ₂)",
        "Each iteration moves twice this fraction of the way to the average of similar patches.",
        low=0,
        high=0.5,
        expert=True,
        flag="--nonlocal-strength",
        only=_NONLOCAL,
    )
    h: float | None = setting(
        None,
        "Patch similarity (h)",
        "Patches count as similar up to about this root-mean-square difference.",
        low=1e-5,
        high=1,
        expert=True,
        flag="--patch-similarity",
        only=_NONLOCAL,
    )
    window: int = setting(
        7,
        "Search window",
        "Side of the cube, in voxels and frames, that is searched for similar patches. Odd.",
        low=3,
        high=15,
        expert=True,
        flag="--window",
        only=_GFBS,
    )
    patch: int = setting(
        5,
        "Patch size",
        "Side of a patch, in voxels and frames. Odd, and smaller than the search window.",
        low=1,
        high=13,
        expert=True,
        flag="--patch",
        only=_GFBS,
    )
    tv_weight: float = setting(
        0.7,
        "TV weight (w₁)",
        "The share of dynamic TV when the priors are averaged. The nonlocal prior has the rest.",
        low=0.01,
        high=0.99,
        expert=True,
        flag="--tv-weight",
        only=_GFBS,
    )
    relaxation: float = setting(
        0.9,
        "Relaxation (α₀)",
        "How far the first iteration moves.",
        low=0.01,
        high=1.49,
        expert=True,
        flag="--relaxation",
        only=_GFBS,
    )
    adaptive: bool = setting(
        True,
        "Adaptive relaxation",
        "Lengthen the moves as the run goes on, which converges sooner.",
        expert=True,
        flag="--adaptive",
        only=_GFBS,
    )
    step: float = setting(
        1.0,
        "Gradient step (γ)",
        "How far each iteration moves towards the measured samples.",
        low=0.01,
        high=1,
        expert=True,
        flag="--step",
        only=_GFBS,
    )
    restore_samples: bool = setting(
        True,
        "Keep measured samples",
        "Put the measured k-space samples back into the result, so that only the missing ones "
        "are estimated.",
        expert=True,
        flag="--restore-samples",
        only=_ITERATIVE,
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
