import numpy as np
import pytest

from napari_perfrecon.wording import fixed, percent, readable


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (4.976562, "4.98"),
        (131.4, "131"),
        (123456.7, "123457"),
        (999.96, "1000"),
        (100, "100"),
        (-0.000012345, "-0.0000123"),
        (1e-7, "0.0000001"),
        (2.5e-17, "2.5×10⁻¹⁷"),
        (-0.0, "0"),
        (np.float32("nan"), "–"),
        (np.inf, "∞"),
    ],
)
def test_readable(value, text):
    assert readable(value) == text


def test_what_is_shown_reads_back_within_its_digits(rng):
    for value in rng.normal(size=300) * 10.0 ** rng.integers(-4, 9, 300):
        assert float(readable(value, 4)) == pytest.approx(value, rel=5e-4)


def test_scores_and_shares():
    assert [fixed(one, 2) for one in (0.9, -0.001, np.nan)] == ["0.90", "0.00", "–"]
    assert [percent(one) for one in (0.256, np.nan)] == ["26 %", "–"]
