"""The density's interval holds the true density, smoothing included, wherever it is asked for."""

import math

import numpy as np
import pytest

import fpt
from boundaries import Sampled

from ..checks import assert_within_error
from .drawn import InverseGaussian, assert_honest, over_seeds, sample_of, tilted_sample

LAW = InverseGaussian(drift=1.0)
NEAR_ONE = 1 + np.array([-0.2, -0.05, -0.01, -1e-5, 1e-5, 0.01, 0.05, 0.2])


@pytest.mark.parametrize("horizon", [math.inf, 10.0])
def test_survivors_do_not_widen_the_window(horizon):
    t = np.array([0.1, 1.0, 6.0, 10.0])
    estimate = fpt.first_passage(fpt.Wiener(-1.0), 1.0, horizon, 1_000_000, rng=0).pdf(t)
    assert_within_error(estimate, math.exp(-2) * LAW.pdf(t))
    assert estimate.stderr[2] < 0.3 * math.exp(-2) * LAW.pdf(6.0)


@pytest.mark.parametrize("n", [30, 5000, pytest.param(300_000, marks=pytest.mark.slow)])
def test_the_rise_the_mode_and_the_far_tail(n):
    t = np.array([0.03, 0.06, 0.1, 1 / 3, 1, 4, 8, 25])
    estimates = assert_honest(over_seeds(lambda rng: sample_of(LAW.draw(rng, n))), lambda r: r.pdf(t), LAW.pdf(t))
    assert np.median([each.stderr[3] for each in estimates]) < 3 * n**-0.4 * LAW.pdf(1 / 3)


@pytest.mark.parametrize("horizon", [0.15, pytest.param(1.0, marks=pytest.mark.slow)])
def test_up_to_the_horizon(horizon):
    t = horizon * np.array([0.8, 0.95, 0.99, 1.0])
    assert_honest(
        over_seeds(lambda rng: sample_of(LAW.draw(rng, 10_000), horizon=horizon)), lambda r: r.pdf(t), LAW.pdf(t)
    )


@pytest.mark.parametrize("speed", [0.25, pytest.param(1.3, marks=pytest.mark.slow), 4.0])
@pytest.mark.parametrize("n", [10_000, pytest.param(200_000, marks=pytest.mark.slow)])
def test_beside_a_jump_of_the_density(speed, n):
    """From time 1 on, the clock runs at another speed, as when the noise and the drift jump."""

    def make(rng):
        times = LAW.draw(rng, n)
        return sample_of(np.where(times < 1, times, 1 + (times - 1) / speed))

    factor = np.where(NEAR_ONE < 1, 1.0, speed)
    assert_honest(over_seeds(make), lambda r: r.pdf(NEAR_ONE), factor * LAW.pdf(1 + factor * (NEAR_ONE - 1)))


def test_beside_an_atom_and_the_pole_that_follows_it():
    def make(rng):
        u = rng.random(5000)
        return sample_of(np.where(u < 0.4, u / 0.4, 1 + (np.maximum(u - 0.6, 0) / 0.4) ** 2))

    exact = np.where(NEAR_ONE < 1, 0.4, 0.2 / np.sqrt(np.abs(NEAR_ONE - 1)))
    assert_honest(over_seeds(make, 100), lambda r: r.pdf(NEAR_ONE), exact)


def test_peaks_that_are_narrower_than_the_first_window():
    def make(rng):
        times = rng.exponential(20, 20_000)
        return sample_of(times[rng.random(len(times)) < 0.5 + 0.45 * np.cos(2 * np.pi * times)])

    t = np.array([5.0, 5.1, 5.25, 5.5])
    assert_honest(over_seeds(make), lambda r: r.pdf(t), np.exp(-t / 20) / 20 * (1 + 0.9 * np.cos(2 * np.pi * t)))


@pytest.mark.filterwarnings("ignore::fpt.AccuracyWarning")
@pytest.mark.parametrize("horizon", [math.inf, 20.0])
def test_with_weights(horizon):
    t, law = np.array([2.0, 3.0, 10.0, 19.5, 20.0]), InverseGaussian(drift=1.0, level=10.0)
    samples = over_seeds(lambda rng: tilted_sample(rng, 3000, -1.0, 10.0, [-1, 0.6, 1.5, 3], horizon))
    assert_honest(samples, lambda r: r.pdf(t), math.exp(-20) * law.pdf(t))


def test_an_atom_has_no_density():
    result = fpt.first_passage(fpt.Wiener(), Sampled([0, 0.7, 2], [1.5, 0.5, 0.5], "step"), 2.0, 5000, rng=0)
    with pytest.warns(fpt.AccuracyWarning, match="t=0.7 .* has an atom") as caught:
        assert result.pdf(0.7).interval()[0] == 0
    assert caught[0].filename == __file__


def test_faces_that_take_turns_are_resolved_though_their_sum_is_flat():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 100, 200_000)
    result = sample_of(times, rng.random(len(times)) < 0.5 + 0.45 * np.cos(2 * np.pi * times))
    assert_within_error(result.pdf([50.0, 50.5], face=1), np.array([0.95, 0.05]) / 100)
