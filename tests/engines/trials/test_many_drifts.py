"""Many drifts from one law, against a law for each drift, and the mean over a random one."""

import numpy as np
import pytest
from scipy import stats

from boundaries import Sampled
from fpt._engines.trials import law_family
from fpt._engines.trials.drift_lattice import lattice_step
from fpt.decision import DDM

TIMES, CHOICES = np.array([0.33, 0.5, 0.8, 1.4]), np.array([1, 0, 1, 0])
SCORES = np.linspace(-7, 7, 57)
WEIGHTS = 0.25 * stats.norm.pdf(SCORES)


def collapsing(t):
    return 1.3 * np.exp(-0.7 * t)


def answers(model):
    return np.array([model.pdf(TIMES, CHOICES), model.cdf(TIMES, CHOICES), model.sf(TIMES)])


def mean_over_drifts(ask, drift, deviation, **rest):
    """By the trapezoidal rule, which converges very fast under a Gaussian weight."""
    return np.tensordot(WEIGHTS, [ask(DDM(lambda t, v=v: drift(t) + v, **rest)) for v in deviation * SCORES], 1)


@pytest.mark.parametrize(
    ("drift", "rest"),
    [
        (lambda t: 1 + 2 * t, {"bound": collapsing, "start": 0.2, "sigma": 0.8}),
        (lambda t: np.cos(5 * t), {"bound": (-0.9, lambda t: 1.2 - 0.5 * t), "nondecision_width": 0.15}),
        (Sampled([0, 0.15, 0.4, 9], [2.0, -1.0, 0.5, 0.5], "step"), {"bound": 1.0}),
        (lambda t: 1 + 0 * t, {"bound": lambda t: np.where(t < 0.45, 1.0, 0.7), "nondecision_width": 0.15}),
        (lambda t: 1 + 2 * t, {"bound": collapsing, "leak": 3.0, "sigma": 0.8}),
    ],
    ids=["collapse", "window", "recording", "atom", "leak"],
)
def test_a_random_drift_is_the_mean_over_fixed_ones(drift, rest):
    exact = mean_over_drifts(answers, drift, 1.2, nondecision=0.3, **rest)
    assert answers(DDM(drift, nondecision=0.3, drift_sd=1.2, **rest)) == pytest.approx(exact, rel=2e-6)


def test_drifts_that_differ_by_trial_take_one_law(monkeypatch):
    drifts, laws, make = np.array([-9.0, 0.3, 4.0, 12.0]), [], law_family.RowLaw
    exact = [DDM(v, collapsing).logpdf(t, choice) for v, t, choice in zip(drifts, TIMES, CHOICES, strict=True)]
    monkeypatch.setattr(law_family, "RowLaw", lambda *given, **named: laws.append(make(*given, **named)) or laws[-1])
    assert DDM(drifts, collapsing).logpdf(TIMES, CHOICES) == pytest.approx(exact, abs=2e-6)
    assert len(laws) == 1


@pytest.mark.parametrize("start_width", [0.0, 1e-4], ids=["lattice", "interpolation"])
def test_lapses_do_not_hide_an_answer_that_only_a_narrow_range_of_drifts_gives(start_width):
    # Only drifts that nearly cancel the function leave a trial undecided for so long.
    def drift(t):
        return -1.4 * (1 + 1.5 * t)

    rest = {"bound": 1.3, "leak": 0.01, "lapse": 0.02, "lapse_window": 5.0}
    exact = mean_over_drifts(lambda model: model.sf(2.7), drift, 2.0, **rest)
    assert DDM(drift, drift_sd=2.0, start_width=start_width, **rest).sf(2.7) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-3])
def test_the_step_of_a_lattice_keeps_its_error_within_the_bound(rtol):
    rest, t, deviation = {"bound": collapsing, "leak": -2.0, "sigma": 0.9}, 0.8, 1.5
    exact = mean_over_drifts(lambda model: model.pdf(t, "upper"), lambda t: 0 * t, deviation, **rest)

    def worst_error(step):
        drifts = step * (np.arange(-12, 13) + np.linspace(0, 1, 6, endpoint=False)[:, None])
        densities = np.reshape([DDM(v, **rest).pdf(t, "upper") if abs(v) < 12 else 0.0 for v in drifts.flat], (6, -1))
        return np.abs(step * (densities * stats.norm.pdf(drifts, 0, deviation)).sum(axis=1) / exact - 1).max()

    step = lattice_step(np.array([deviation]), np.array([t / 0.9**2]), rtol)
    assert worst_error(step) <= rtol < worst_error(1.3 * step)
