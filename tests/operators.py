"""The one adjointness check that every operator passes."""

import numpy as np
import pytest


def assert_adjoint(operator, like, rng, weights=1, tolerance=1e-4):
    """⟨A x, y⟩ = ⟨x, Aᴴ y⟩ for random x shaped and typed `like`, and ‖A x‖² ≤ ‖A‖² ‖x‖²."""

    def draw(example):
        values = rng.normal(size=example.shape)
        if np.iscomplexobj(example):
            return (values + 1j * rng.normal(size=example.shape)).astype(np.complex64)
        return values.astype(np.float32)

    x = draw(like)
    image = operator.forward(x)
    y = draw(image)
    left, right = np.vdot(image * weights, y), np.vdot(x, operator.adjoint(y))
    if not np.iscomplexobj(like):
        left = left.real
    np.testing.assert_allclose(operator.descent(x, y), operator.adjoint(y - image), atol=tolerance)
    assert left == pytest.approx(right, abs=tolerance * float(np.linalg.norm(image)))
    assert (
        np.vdot(image * weights, image).real <= operator.norm_squared * np.vdot(x, x).real * 1.001
    )
