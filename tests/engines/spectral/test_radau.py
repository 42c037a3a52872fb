"""The rules in the time and in its square root."""

import numpy as np
import pytest

from fpt._engines.spectral.radau import PAIRS, radau, root_radau

RULES = [(kind, count) for kind in (radau, root_radau) for count in (14, 16)]


@pytest.mark.parametrize(("kind", "count"), RULES)
def test_a_rule_is_exact_for_its_powers(kind, count):
    rule = kind(count)
    for power in np.arange(1, count + 1) / (2 if kind is root_radau else 1):
        slopes = power * rule.fractions ** (power - 1)
        assert rule.fractions**power @ rule.inverse == pytest.approx(slopes, rel=1e-9, abs=1e-9)
        assert slopes @ rule.weights == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(("kind", "count"), RULES)
def test_a_rule_is_stable_and_fits_its_lanes(kind, count):
    rule = kind(count)
    matrix = rule.inverse[:count, :count].T
    assert (np.linalg.eigvals(matrix).imag != 0).all()
    assert (rule.poles[:PAIRS] > 0).all()
    gains = [
        np.linalg.solve(matrix - z * np.eye(count), matrix.sum(axis=1))[-1] for z in 1j * np.geomspace(1, 1e5, 500)
    ]
    assert np.abs(gains).max() < 1.01
