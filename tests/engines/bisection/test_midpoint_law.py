import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Sampled, Upper
from tests.engines.bisection import twin
from tests.engines.hard_laws import tumbling
from tests.same_path import NON_NORMAL, wave

PROCESSES = {
    "wiener": fpt.Wiener(0.3, 1.2, 0.5),
    "correlated": fpt.Wiener([1, -1], [[1, 0.3, 0], [0.6, 0.8, 2]]),
    "leaky": fpt.OrnsteinUhlenbeck(3.0, 0.7, 1.0, -2.0),
    "unstable": fpt.GaussMarkov(2.0, 1.0, 1.0),
    "forced": fpt.OrnsteinUhlenbeck(2.0, 0.7, wave, 1.0),
    "changing": fpt.GaussMarkov(lambda t: 1 - 3 * t, wave, np.cos, 1.0),
    "recorded": fpt.GaussMarkov(Sampled([0, 0.3, 1], [1, -2, 0]), Sampled([0, 0.1], [1, 3], "step")),
    "rotation": fpt.Rotation([[0, 5], [-5, 0]], [1, 0.2], [0.5, 0]),
    "defective": fpt.GaussMarkov([[-2, 1], [0, -2]], [0, 1], [1, 0], [1, 1]),
    "non_normal": fpt.GaussMarkov(NON_NORMAL, [[1], [0], [0.5]], x0=[1, 0, -1]),
    "integrated": fpt.IntegratedWiener(2, 1.5, [0, 1, -1]),
    "integrated_changing": fpt.IntegratedWiener(1, wave),
    "non_commuting": fpt.GaussMarkov(lambda t: 0.5 * tumbling(t), [0.1, 1, 0], lambda t: [t, 0, 1], [1, 0, 0]),
}


def coefficients_of_path(dimension, horizon, depth, index=0):
    _, states = fpt.Path(fpt.Wiener(x0=np.zeros(dimension)), horizon, rng=4, index=index).sample(depth)
    return twin.wiener_coefficients(states, horizon)


@pytest.mark.parametrize("name", PROCESSES)
def test_a_path_is_the_textbook_function_of_its_coefficients(name):
    process, horizon = PROCESSES[name], 0.25  # One block, whose coefficients every process shares.
    expected = twin.construct(process, horizon, coefficients_of_path(process.dimension, horizon, 4))
    _, states = fpt.Path(process, horizon, rng=4).sample(4)
    np.testing.assert_allclose(states.reshape(expected.shape), expected, atol=1e-8)


def test_coefficients_are_independent_standard_normals():
    columns = np.hstack([coefficients_of_path(3, 1.0, 13, index) for index in (0, 1)])
    assert stats.kstest(columns.ravel(), "norm").pvalue > 1e-4
    lagged = np.hstack([columns, np.roll(columns, 1, axis=0), np.repeat(columns[:4096], 2, axis=0)])
    correlations = np.corrcoef(lagged.T)[np.triu_indices(18, 1)]
    assert np.abs(correlations).max() * np.sqrt(len(columns)) < 4.5


@pytest.mark.parametrize("method", ["bisect", "auto"])
@pytest.mark.parametrize("name", PROCESSES)
def test_states_after_many_blocks_have_the_exact_moments(name, method):
    process, n = PROCESSES[name], 20_000
    horizon = 1.0 if name == "recorded" else 3.0
    flow, offset, covariance = twin.transition(process, 0.0, horizon)
    states = fpt.first_passage(process, Upper(np.inf, 0), horizon, n, method=method, rng=1).states.reshape(n, -1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (states - flow @ np.atleast_1d(process.x0) - offset).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(n)
    assert np.abs(white @ white.T / n - np.eye(len(white))).max() < 4 * np.sqrt(2 / n)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_deep_innovations_of_a_primitive_keep_their_law(order):
    """The noise in a step of the highest primitive is below 1e-6 of its size here, yet must be white."""
    depth = {1: 16, 2: 13, 3: 9}[order]
    process = fpt.IntegratedWiener(order)
    _, states = fpt.Path(process, 1.0, rng=1).sample(depth)
    flow, _, covariance = twin.transition(process, 0.0, 1.0)
    scaled = states * 2.0 ** (depth * (order + 0.5 - np.arange(order + 1)))  # By self-similarity, steps of 1.
    white = np.linalg.solve(np.linalg.cholesky(covariance), (scaled[1:] - scaled[:-1] @ flow.T).T)
    assert np.abs(white @ white.T / 2**depth - np.eye(order + 1)).max() < 4 * np.sqrt(2 / 2**depth)


@pytest.mark.parametrize("alpha", [[[-1, -1], [0, -3]], lambda t: [[-t, -1], [0, -3]]], ids=["constant", "changing"])
def test_a_component_that_no_noise_reaches_is_deterministic(alpha):
    times, states = fpt.Path(fpt.GaussMarkov(alpha, [1, 0], x0=[0, 2]), 3.0, rng=1).sample(8)
    np.testing.assert_allclose(states[:, 1], 2 * np.exp(-3 * times), rtol=1e-10)


def test_noise_of_rank_one_stays_on_its_line():
    _, states = fpt.Path(fpt.OrnsteinUhlenbeck(1.0, [[1], [3]]), 10.0, rng=1).sample(12)
    np.testing.assert_allclose(states[:, 1], 3 * states[:, 0], atol=1e-12)
    assert states[:, 0].std() > 0.2
