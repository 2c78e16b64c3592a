"""The settings of a DSC analysis."""

from ...settings import Range, Settings, expert, setting
from .deconvolutions import DECONVOLUTIONS


class DscSettings(Settings):
    """The defaults report per 100 g of brain."""

    method: str = setting(
        "bayesian",
        "Deconvolution",
        "Bayesian is the most accurate, and separates delay and leakage from flow. The SVD "
        "methods give lower CBF, and standard SVD more so where blood arrives late.",
        flag="--deconvolution",
        methods=DECONVOLUTIONS,
    )
    scale: str = setting(
        "white-matter",
        "Scale",
        "Arterial voxels show only part of the true input, so values on the measured scale are "
        "often several times too high. Ratios and times do not depend on it.",
        names={"white-matter": "To white matter", "aif": "As measured (AIF)"},
    )
    white_matter_cbv: float = expert(
        2.0,
        "White-matter CBV",
        "The blood volume that normal white matter is scaled to.",
        Range(0.1, 10, "ml/100 g"),
    )
    low_rcbv: float = expert(
        1.0,
        "Low relative CBV",
        "For fractional tumour burden: each ROI's share above this is given.",
        Range(0, 50),
    )
    high_rcbv: float = expert(
        1.75,
        "High relative CBV",
        "For fractional tumour burden: each ROI's share above this is given too.",
        Range(0, 50),
    )
    leakage: bool = expert(
        True,
        "Leakage maps",
        "Also compute K2, and CBV corrected for contrast that leaks out of the vessels.",
    )
    oscillation_index: float = expert(
        0.035,
        "Oscillation index",
        "Each voxel's threshold rises until its residue function oscillates less than this.",
        Range(0.001, 1),
    )
    regularisation: float = expert(
        0.04,
        "Tikhonov weight",
        "Relative to the largest singular value. More steadies noisy curves, but lowers CBF.",
        Range(0.0001, 0.9, "%", 100),
        flag="--tikhonov-percent",
    )
    threshold: float = expert(
        0.07,
        "SVD threshold",
        "Singular values below this share of the largest are dropped. More steadies noisy "
        "curves, but lowers CBF where transit is fast. With Bayesian, it affects only Tmax.",
        Range(0.0001, 0.9, "%", 100),
        flag="--threshold-percent",
    )
    hematocrit_factor: float = expert(
        0.73,
        "Haematocrit factor",
        "(1 − large-vessel haematocrit) / (1 − capillary haematocrit).",
        Range(0.1, 2),
    )
    density: float = expert(
        1.04,
        "Tissue density",
        "Converts values per 100 ml to values per 100 g.",
        Range(0.1, 3, "g/ml"),
        flag="--density-g-ml",
    )
