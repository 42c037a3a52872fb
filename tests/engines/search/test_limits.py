"""Large problems, budgets of the kernels, units, and advice."""

import datetime
import math
import pickle

import numpy as np
import pytest

import fpt
from boundaries import Between, Lower, Polytope, Upper
from boundaries._faces import MAX_NESTING
from fpt._advice import advice_for, advised
from fpt._engines.bisection.motion import MAX_BISECTED_DIMENSION, MAX_UNSTEADY_DIMENSION
from fpt._engines.choice import choose_search
from fpt._engines.search.batch import WORK, new_batch
from fpt._engines.search.task import pose_task
from fpt._engines.walks import scalar_walk as scalar
from fpt._linear import halvings
from fpt._processes.coefficients import MAX_DIMENSION
from tests.checks import assert_within_error
from tests.exact import line_cdf

DAY = np.timedelta64(1, "D")


@pytest.mark.parametrize(
    "call",
    [
        lambda: fpt.Wiener(x0=np.zeros(MAX_DIMENSION + 1)),
        lambda: fpt.GaussMarkov(np.broadcast_to(0.0, (10**6, 10**6)), 1),
        lambda: fpt.IntegratedWiener(10**9),
        lambda: fpt.Wiener(lambda t: np.zeros(5000)),
        lambda: fpt.first_passage(fpt.GaussMarkov(-1, 1, x0=np.zeros(MAX_BISECTED_DIMENSION + 1)), Upper(1, 0), 1),
        lambda: fpt.Path(fpt.Wiener(0, np.cos, x0=np.zeros(MAX_UNSTEADY_DIMENSION + 1)), 1).sample(1),
    ],
)
def test_too_many_dimensions_are_refused(call):
    with pytest.raises(ValueError, match=r"dimensions.*most.*Leave out"):
        call()


def test_many_dimensions_keep_the_law(solve):
    result = solve(fpt.Wiener(0.5, x0=np.zeros(70)), Upper(1, 69), 1.0, 300, tol=1e-3)
    assert_within_error(result.probability(), line_cdf(1.0, 1.0, 0.5))


@pytest.mark.parametrize("mixing", [0.0, 0.3])
def test_the_transitions_of_many_dimensions_are_those_of_few(monkeypatch, mixing):
    alpha, sigma = np.diag([-1.0, 0.0, 2.0]) + mixing * np.eye(3, k=1), np.diag([0.5, 2.0, 0.0])
    usual = halvings.halvings_of(alpha, sigma, np.ones(3), 1.0, 40)
    monkeypatch.setattr(halvings, "_LARGE_DIMENSION", 0)
    for large, small in zip(halvings.halvings_of(alpha, sigma, np.ones(3), 1.0, 40), usual, strict=True):
        np.testing.assert_allclose(large[:8], small[:8], rtol=1e-12, atol=1e-14)


def test_a_table_is_the_same_in_whatever_parts_it_is_fitted(monkeypatch):
    process = fpt.OrnsteinUhlenbeck(lambda t: 1 + t, np.cos)
    whole = fpt.first_passage(process, 0.5, 1.5, 200, rng=1)
    monkeypatch.setattr(scalar, "_PIECES_A_CALL", 3)
    assert np.array_equal(fpt.first_passage(process, 0.5, 1.5, 200, rng=1).times, whole.times)


def polygon(count):
    angles = 2 * np.pi * np.arange(count) / count
    return Polytope(np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(count))


@pytest.mark.parametrize(
    ("process", "boundary", "method", "n", "most"),
    [
        (fpt.Wiener(), Between(-1, 1), "bridge", 2**20, 2**19 + 200),
        (fpt.Wiener(), Between(-1, 1), "bisect", 2**14, 2**19),
        (fpt.Wiener(x0=[0, 0]), polygon(500), "bridge", 2**14, 2**12),
        (fpt.Wiener(x0=[0, 0]), polygon(500), "bisect", 2**14, 2**12),
    ],
)
def test_a_kernel_returns_after_less_work_the_more_a_step_costs(process, boundary, method, n, most):
    problem = pose_task(process, boundary, 4.0)
    batch = new_batch(1, 0, n, problem.coefficients.start)

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        choose_search(problem, method).advance(0, batch, np.arange(n), interrupt)
    assert 0 < batch.tally[WORK] <= most


@pytest.mark.slow
def test_the_deepest_nesting_does_not_overflow_the_stack():
    region = Upper(1, 0)
    for depth in range(MAX_NESTING - 1):
        region = region & Lower(-1e3 - depth, 1) if depth % 2 else region | Upper(-5 - depth, 0)
    assert not fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 0, mean=[1, 0]), region, math.inf, 1, rng=1).hit.any()
    assert not fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 0, mean=[1, 0]), region, 100, 1, rng=1).hit.any()
    assert fpt.first_passage(fpt.IntegratedWiener(x0=[1, -1]), region, 1, 1, rng=1).times > 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: fpt.Wiener(drift=DAY),
        lambda: fpt.Wiener(sigma=[1, DAY]),
        lambda: fpt.Wiener(x0=np.array([DAY])),
        lambda: fpt.OrnsteinUhlenbeck(datetime.timedelta(1), 1),
        lambda: fpt.OrnsteinUhlenbeck.from_stationary_deviation(DAY, 1),
        lambda: fpt.IntegratedWiener(DAY),
        lambda: fpt.first_passage(fpt.Wiener(), 1, DAY),
        lambda: fpt.first_passage(fpt.Wiener(), 1, 1, tol=DAY),
        lambda: fpt.Path(fpt.Wiener(), DAY),
        lambda: fpt.Path(fpt.Wiener(), 1).first_passage(1, tol=DAY),
    ],
)
def test_no_argument_loses_its_unit(call):
    with pytest.raises(TypeError, match="unit"):
        call()


def test_a_rotation_in_single_precision_keeps_its_radius():
    alpha = np.float32([[0, 0.3], [-0.3, 0]])
    alpha[0, 1] = np.nextafter(alpha[0, 1], np.float32(1))
    states = fpt.Path(fpt.Rotation(alpha, 0, [1, 0]), 100, rng=1).sample(5)[1]
    np.testing.assert_allclose(np.linalg.norm(states, axis=1), 1, atol=1e-12)


def test_advice_names_only_the_arguments_of_the_call():
    error = advised(fpt.BudgetError, "It is stuck.", horizon="Shorten horizon.", tol="Raise tol.", max_work="Work on.")
    assert str(error) == "It is stuck. Shorten horizon. Raise tol. Work on."
    reworded = advice_for("max_work", horizon="Shorten expiry.")
    with pytest.raises(fpt.BudgetError, match=r"^It is stuck. Shorten expiry. Work on.$"), reworded:
        raise pickle.loads(pickle.dumps(error))
    with pytest.raises(fpt.BudgetError, match=r"^It is stuck. Add noise.$"), advice_for(otherwise="Add noise."):
        raise error
