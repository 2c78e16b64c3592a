"""What a sidecar says of the settings."""

from ...settings import Settings

#: The keys of sidecar 1, by flag. They never change. A later setting is known by its name.
_KEYS = {
    "--frame-interval-s": "Frame interval",
    "--te-ms": "Echo time (TE)",
    "--tr-ms": "Repetition time (TR)",
    "--flip-deg": "Flip angle",
    "--arterial-response": "Arterial response",
    "--average-frames": "Average frames",
    "--correct-motion": "Correct motion",
    "--mask": "Mask",
    "--factor": "Acceleration",
    "--noise-percent": "k-space noise",
    "--seed": "Seed",
    "--method": "Method",
    "--smoothing": "Smoothing",
    "--iterations": "Most iterations",
    "--tolerance": "Stop at change",
    "--couple-slices": "Couple slices (3D+t)",
    "--low-rank-factor": "Low rank",
    "--block": "Block size",
    "--pooling": "Pooling",
    "--tv-factor": "Dynamic TV",
    "--inertia": "Inertia",
    "--start": "Start from",
    "--tv-strength": "Dynamic TV (λ₁)",
    "--tv-steps": "TV steps",
    "--nonlocal-strength": "Nonlocal (λ₂)",
    "--patch-similarity": "Patch similarity (h)",
    "--window": "Search window",
    "--patch": "Patch size",
    "--tv-weight": "TV weight (w₁)",
    "--relaxation": "Relaxation (α₀)",
    "--adaptive": "Adaptive relaxation",
    "--step": "Gradient step (γ)",
    "--restore-samples": "Keep measured samples",
    "--baseline-frames": "Baseline frames",
    "--skip-frames": "Unsteady frames",
    "--smooth-aif": "Use the fitted AIF",
    "--deconvolution": "Deconvolution",
    "--leakage": "Leakage maps",
    "--oscillation-index": "Oscillation index",
    "--tikhonov-percent": "Tikhonov weight",
    "--threshold-percent": "SVD threshold",
    "--hematocrit-factor": "Haematocrit factor",
    "--density-g-ml": "Tissue density",
    "--model": "Model",
    "--fit-delay": "Fit arterial delay",
    "--t1-ms": "Fixed tissue T1",
    "--hematocrit": "Haematocrit",
    "--r1": "Relaxivity (r1)",
    "--blood-t1-ms": "Blood T1",
}


def settings_record(*groups: Settings) -> dict[str, str]:
    """Each setting that applies, with its value and its unit."""
    return {
        _KEYS.get(entry.flag, entry.name): entry.show(getattr(one, entry.name), 9)
        for one in groups
        for entry in one.entries()
        if one.applies(entry)
    }
