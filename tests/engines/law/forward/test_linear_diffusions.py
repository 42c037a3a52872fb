"""A linear `Diffusion` has the law of its Gauss-Markov process, which an integral equation gives independently."""

import math

import numpy as np
import pytest

import fpt
from boundaries import Between, Sampled, Upper

KNOTS = np.linspace(0, 2, 9)
WIGGLE = np.array([0.0, 0.3, -0.2, 0.1, 0.4, -0.3, 0.0, 0.2, -0.1])


def at(value, t):
    return value(t) if callable(value) else value


def twins(alpha, drift, sigma, start=0.0):
    if any(map(callable, (alpha, drift, sigma))):
        diffusion = fpt.Diffusion(lambda t, x: at(alpha, t) * x + at(drift, t), lambda t, x: at(sigma, t), start)
    else:
        diffusion = fpt.Diffusion(lambda t, x: alpha * x + drift, sigma, start)
    return diffusion, fpt.GaussMarkov(alpha=alpha, sigma=sigma, drift=drift, x0=start)


def error_and_estimate(pair, boundary, horizon, atol=1e-8):
    law, exact = fpt.passage_law(pair[0], boundary, horizon, atol), fpt.passage_law(pair[1], boundary, horizon, 1e-10)
    times = exact.quantile(np.linspace(1e-6, 1 - 1e-6, 400) * exact.probability()) * (1 + 1e-9)
    times = np.append(np.minimum(times, horizon), horizon)
    return max(np.abs(law.cdf(times, face) - exact.cdf(times, face)).max() for face in law.face_names), law.error


CASES = {
    "Ornstein-Uhlenbeck": (twins(-1, 0, 1), 1.0, math.inf),
    "two levels": (twins(-1, 0, 1, 0.2), Between(-1, 1), math.inf),
    "low noise": (twins(0, 1, 1e-4), 1.0, math.inf),
    "heavy tail": (twins(0, 0, 1), 1.0, math.inf),
    "unstable": (twins(1, 0, 1), 1.0, math.inf),
    "receding level": (twins(0, 0, 1), lambda t: 1 + t, math.inf),
    "levels that meet": (twins(0, 1, 1), Between(lambda t: t / 2 - 1, lambda t: 1 - t / 2), 3),
    "level with kinks": (twins(-1, 0, 1), Sampled(KNOTS, 1 + WIGGLE), 2),
    "level with jumps": (twins(-1, 0, 1), Sampled([0, 0.5, 1, 2], [1, 0.3, 1.2, 0.5], "step"), 2),
    "level that is off at times": (
        twins(-1, 0, 1),
        Upper(Sampled([0, 0.5, 1, 2], [np.inf, 0.3, np.inf, 0], "step")),
        2,
    ),
    "formula with a jump and a kink": (twins(-1, 0, 1), lambda t: np.where(t < 0.3, 1, 0.4) + abs(t - 0.7), 2),
    "recorded drift": (twins(-1, Sampled(KNOTS, 1 + 3 * WIGGLE, "step"), 0.5), 1.0, 2),
    "noise that starts at 0": (twins(0, 0, lambda t: t), 1.0, 4),
    "brief pulse": (twins(-1, lambda t: 60 * np.exp(-(((t - 7) / 0.01) ** 2)), 0.5), 1.5, 8),
    "far from the origin": (twins(-1e3, 1e12, 3e7, 1e9), 1e9 + 1e6, math.inf),
}


@pytest.mark.parametrize("name", CASES)
def test_a_linear_diffusion_has_the_gaussian_law(name):
    error, estimate = error_and_estimate(*CASES[name])
    assert max(error, estimate) <= 1e-8


def random_problem(rng):
    def wave(size):
        phase, frequency = rng.uniform(0, 6), rng.uniform(0.5, 6)
        return lambda t: size * np.sin(frequency * t + phase)

    mean, sigma, height = rng.normal(0, 1.5), 10 ** rng.uniform(-1, 0.5), rng.uniform(0.3, 1.5)
    swing, ripple, wobble, kind = wave(1.0), wave(0.4 * sigma), wave(0.4 * height), rng.integers(6)
    drift = (lambda t: mean + swing(t)) if kind == 1 else mean
    pair = twins(rng.uniform(-3, 0.5), drift, (lambda t: sigma + ripple(t)) if kind == 2 else sigma)
    levels = {3: lambda t: height + wobble(t), 4: Sampled(KNOTS[::2], height + wobble(KNOTS[::2]))}
    upper = levels.get(kind, height)
    return pair, Between(-rng.uniform(0.3, 2), upper) if rng.random() < 0.5 else Upper(upper), 2.0


@pytest.mark.parametrize("count", [12, pytest.param(400, marks=pytest.mark.slow)])
def test_the_error_is_honest_on_random_problems(count):
    rng, shares = np.random.default_rng(count), []
    while len(shares) < count:
        pair, boundary, horizon = random_problem(rng)
        atol = rng.choice([1e-5, 1e-6, 1e-8])
        if fpt.passage_law(pair[1], boundary, horizon).probability() > 1e-4:
            error, estimate = error_and_estimate(pair, boundary, horizon, atol)
            assert max(error, estimate) <= atol
            shares.append(error / (estimate + 1e-10))
    assert max(shares) < 3
    assert np.mean(np.array(shares) < 1) >= 0.9


@pytest.mark.parametrize(
    ("pair", "boundary", "times", "face"),
    [
        (twins(-1, 0, 1), 1.0, [1e-4, 0.005, 0.02, 0.5, 60, 1e5], None),
        (twins(0, 1, 0.3), 1.0, [0.001, 0.1, 1, 5, 15], None),
        (twins(0, 5, 0.5), Between(-1, 1), [0.01, 0.2, 1], "lower"),
    ],
    ids=["leak", "drift", "rare face"],
)
def test_logpdf_is_right_in_the_rise_and_in_the_tail(pair, boundary, times, face):
    law, exact = (fpt.passage_law(process, boundary, math.inf) for process in pair)
    assert law.logpdf(times, face) == pytest.approx(exact.logpdf(times, face), rel=1e-5, abs=1e-6)
    assert law.probability(face) == pytest.approx(exact.probability(face), rel=1e-5, abs=0)


def test_a_jump_of_the_level_makes_an_atom_whose_states_are_beyond_it():
    level = Sampled([0, 0.5, 1], [1.0, 0.3, 0.3], "step")
    atoms = [fpt.passage_law(process, level, 1.0).atoms() for process in twins(-1, 0, 1)]
    assert np.array(atoms[0]) == pytest.approx(np.array(atoms[1]), abs=1e-8)
    result = fpt.first_passage(twins(-1, 0, 1)[0], level, 1.0, 2000, rng=0, n_jobs=1)
    states = result.states[result.times == 0.5]
    assert 0.3 <= states.min() < 0.4 < 0.8 < states.max() <= 1
