"""The quadrature, the sparse grid and the walk's bound on bending, each against exact values or brute force."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import integrate

from fpt._engines.trials import trial_walk
from fpt._engines.trials.log_quadrature import log_means, smooth_tolerance
from fpt._engines.trials.sparse_grid import SparseGrid, newton_basis
from fpt._engines.trials.trial_model import DRIFT, LEAK, LOWER_BOUND, UPPER_BOUND
from fpt._engines.trials.trial_walk import TERMS, Walkers, WalkTable


@pytest.mark.parametrize("count", [1, 3000])
def test_narrow_peaks_are_found_however_low_they_are(count):
    rng = np.random.default_rng(0)
    # Many lie just beside a cut.
    centres = rng.integers(1, 8, count) / 8 + rng.normal(size=count) * 10 ** rng.uniform(-7, -2, count)
    widths, heights = 10 ** rng.uniform(-6, -2.3, count), rng.uniform(-2000, 2000, count)

    def log_f(owners, x):
        return heights[owners, None] - 0.5 * ((x - centres[owners, None]) / widths[owners, None]) ** 2

    exact = heights + np.log(widths * np.sqrt(2 * np.pi))
    np.testing.assert_allclose(log_means(log_f, count, smooth_tolerance(1e-9)), exact, rtol=0, atol=1e-9)


def test_noise_does_not_keep_the_quadrature_going():
    rng = np.random.default_rng(0)
    assert log_means(lambda _, x: rng.normal(0, 0.1, x.shape), 5, 1e-9) == pytest.approx(np.zeros(5), abs=0.02)


def functions(x):
    # The second is flat along both axes, and the third is even.
    return np.array([np.exp(x[0] - 0.5 * x[1]), np.sin(2 * x[0] * x[1]), 1 / (3 + x[0] ** 2) + np.cos(x[1])])


@pytest.mark.parametrize("most_nodes", [30, 2000])
def test_the_estimate_of_a_grid_covers_its_error(most_nodes):
    grid = SparseGrid(functions, 2)
    grid.grow(lambda surpluses: np.abs(surpluses).max() > 1e-8, most_nodes)
    places = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    basis = newton_basis(places, grid.degrees.max())
    fitted = grid.surpluses.T @ (basis[grid.degrees[:, 0], 0] * basis[grid.degrees[:, 1], 1])
    errors = np.abs(fitted - functions(places)).max(axis=1)
    assert (errors <= 3 * grid.errors() + 1e-13).all()
    assert (grid.errors().max() <= 1e-8) == (len(grid) < most_nodes)


@pytest.mark.parametrize("leak", [-3.0, 0.0, 2.0])
def test_no_bound_bends_inward_by_more_than_the_walk_allows(leak, monkeypatch):
    monkeypatch.setattr(trial_walk, "larger", max)
    load_piece, rng, shares = trial_walk._load_piece.py_func, np.random.default_rng(0), []
    for _ in range(30):
        powers = rng.normal(size=(1, 3, TERMS)) * rng.uniform(0, 0.5) ** np.arange(TERMS)
        table = WalkTable(knots=np.array([0.0, 1.0]), powers=powers, curves=np.array([[0, 1, 2]]), horizon=1.0)
        numbers = np.zeros((1, 12))
        numbers[0, LEAK] = leak
        walkers = Walkers(numbers, np.zeros(1), None, None, None, None)
        allowed = load_piece(table, walkers, 0, 0, 0, np.empty((3, TERMS)))

        began = rng.uniform(0, 0.5)
        clock = np.linspace(0, 0.25 / max(abs(leak), 1), 401)
        elapsed = np.log1p(2 * leak * clock) / (2 * leak) if leak else clock
        values = [np.exp(leak * elapsed) * Polynomial(own)(2 * (began + elapsed) - 1) for own in powers[0]]
        pushed = integrate.cumulative_simpson(values[DRIFT], x=elapsed, initial=0)
        for bend, gaps in zip(allowed, (values[UPPER_BOUND] - pushed, pushed - values[LOWER_BOUND]), strict=True):
            worst = np.max(-np.diff(gaps[::20], 2)) / clock[20] ** 2
            assert worst <= bend + 1e-5
            shares.append(worst / (bend + 1e-5))
    assert max(shares) > 0.7
