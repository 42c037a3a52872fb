"""A model with arrays answers for each trial as the model of that trial alone does, and with few solves."""

import numpy as np
import pytest

from boundaries import Sampled
from fpt._engines.trials import law_family
from fpt._engines.trials.outcomes import NO_LOWER, UPPER
from fpt._fitting.families import Decisions
from fpt.decision import DDM

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")
TRIALS = 1200
RNG = np.random.default_rng(0)
REGRESSOR, OTHER = RNG.uniform(-1, 1, (2, TRIALS))
TIMES, CHOICES = 0.35 + RNG.gamma(2.0, 0.25, TRIALS), RNG.integers(2, size=TRIALS)
CHECKED = [REGRESSOR.argmin(), REGRESSOR.argmax(), TIMES.argmin(), TIMES.argmax(), 0, 1]


def collapsing(t):
    return 1.3 * np.exp(-0.7 * t)


def of_trial(value, i):
    if isinstance(value, tuple):
        return tuple(of_trial(side, i) for side in value)
    if callable(value):
        return (lambda t: value(float(t))[i]) if np.ndim(value(0.0)) else value
    return value[i] if np.ndim(value) else value


def alone(arguments, i):
    return DDM(**{name: of_trial(value, i) for name, value in arguments.items()})


@pytest.fixture
def solves(monkeypatch):
    calls, row_law = [], law_family.RowLaw

    def counted(*arguments, **options):
        calls.append(None)
        return row_law(*arguments, **options)

    monkeypatch.setattr(law_family, "RowLaw", counted)
    return calls


EVERYTHING = {
    "drift": 2 * REGRESSOR,
    "bound": (-1 + 0.2 * OTHER, 0.9 + 0.1 * REGRESSOR),
    "start": 0.2 * OTHER,
    "nondecision": 0.3 + 0.04 * OTHER,
    "sigma": 1 + 0.3 * REGRESSOR,
    "drift_sd": np.maximum(OTHER, 0),
    "start_width": 0.5 * np.maximum(REGRESSOR, 0),
    "nondecision_width": 0.3 * np.maximum(-OTHER, 0),
    "lapse": 0.1 * np.maximum(REGRESSOR * OTHER, 0),
    "lapse_window": 2 + OTHER,
}
# The arguments, and the most solves that they may take.
CASES = {
    "every number, by the series": (EVERYTHING, 0),
    "six coherences": ({"drift": np.arange(TRIALS) % 6 / 2, "bound": collapsing, "leak": 2.0}, 6),
    "non-decision times": ({"drift": 1.0, "bound": collapsing, "nondecision": 0.3 + 0.04 * OTHER}, 1),
    "drift with no leak": ({"drift": 3 * REGRESSOR, "bound": collapsing}, 6),
    "drift": ({"drift": 3 * REGRESSOR, "bound": collapsing, "leak": 2.0}, 30),
    "leak": ({"drift": 1.0, "bound": 1.0, "leak": 3 * REGRESSOR}, 30),
    "one bound": ({"drift": np.cos, "bound": (-1 + 0.3 * REGRESSOR, collapsing)}, 30),
    "one regressor for four": (
        {"drift": REGRESSOR, "bound": 1 + 0.3 * REGRESSOR, "leak": 1 - REGRESSOR, "sigma": 1 + 0.1 * REGRESSOR},
        30,
    ),
    "drift and start": ({"drift": REGRESSOR, "bound": collapsing, "start": 0.3 * OTHER, "leak": 1.0}, 200),
    "drift with a variability": ({"drift": REGRESSOR, "bound": collapsing, "leak": 1.0, "drift_sd": 0.5}, 40),
    "some with a variability": ({"drift": 1.0, "bound": 1.0, "leak": 1.0, "drift_sd": np.maximum(OTHER, 0)}, 50),
    "height of a collapse": ({"drift": 1.0, "bound": lambda t: (1.3 + 0.3 * REGRESSOR) * np.exp(-0.7 * t)}, 30),
}


@pytest.mark.parametrize(("arguments", "most_solves"), CASES.values(), ids=CASES)
def test_each_trial_has_the_density_of_its_own_model(arguments, most_solves, solves):
    logs = DDM(**arguments).logpdf(TIMES, CHOICES)
    assert len(solves) <= most_solves
    exact = [alone(arguments, i).logpdf(TIMES[i], CHOICES[i]) for i in CHECKED]
    np.testing.assert_allclose(logs[CHECKED], exact, rtol=1e-7, atol=5e-7)


@pytest.mark.parametrize("name", ["every number, by the series", "drift", "one bound"])
def test_censored_trials_too(name):
    arguments, outcomes = CASES[name][0], NO_LOWER + np.arange(TRIALS) % (UPPER + 3 - NO_LOWER)
    logs = DDM(**arguments)._log_likelihoods(TIMES, outcomes)
    exact = [alone(arguments, i)._log_likelihoods(TIMES[[i]], outcomes[[i]])[0] for i in range(14)]
    np.testing.assert_allclose(logs[:14], exact, rtol=1e-7, atol=5e-7)


def test_trials_that_no_polynomial_follows_are_solved_apart():
    # Whether a response can happen depends on whether that trial's bounds have met.
    floors = np.linspace(-0.9, -0.3, 26)
    logs = DDM(0.5, (floors, lambda t: 1 - t)).logpdf(1.6, "upper")
    assert np.isfinite(logs).tolist() == (floors < -0.6).tolist()
    assert logs[12] == pytest.approx(DDM(0.5, (floors[12], lambda t: 1 - t)).logpdf(1.6, "upper"), rel=1e-7)


def test_a_box_whose_corners_make_no_model_is_split():
    bounds = np.geomspace(0.5, 2.0, 300)
    arguments = {"drift": 1.0, "bound": bounds, "start": 0.6 * bounds * OTHER[:300], "leak": 0.5}
    logs = DDM(**arguments).logpdf(TIMES[:300], CHOICES[:300])
    exact = [alone(arguments, i).logpdf(TIMES[i], CHOICES[i]) for i in (0, 150, 299)]
    np.testing.assert_allclose(logs[[0, 150, 299]], exact, rtol=1e-7, atol=5e-7)


def test_a_recording_with_a_column_for_each_trial():
    knots, pulses = [0.0, 0.2, 0.4], np.array([[0.0, 1.0, 2.0], [3.0, -2.0, 0.0], [1.0, 0.5, -1.0]])
    exact = [DDM(Sampled(knots, column, "step"), 1.0).pdf(0.7, "upper") for column in pulses.T]
    np.testing.assert_allclose(DDM(Sampled(knots, pulses, "step"), 1.0).pdf(0.7, "upper"), exact, rtol=1e-7)


@pytest.mark.parametrize("leak", [0.0, 1.0])
def test_times_choices_and_trials_broadcast(leak):
    model, times = DDM([0.0, 1.0, 2.0], 1.0, leak=leak), np.array([[0.5], [1.0]])
    exact = [[DDM(drift, 1.0, leak=leak).cdf(t, 0) for drift in (0.0, 1.0, 2.0)] for t in (0.5, 1.0)]
    np.testing.assert_allclose(model.cdf(times, "lower"), exact, rtol=1e-7)
    assert model.pdf(0.5, [1, 0, 1]).shape == model.sf(0.5).shape == (3,)
    assert type(DDM(1.0, 1.0, leak=leak).pdf(0.5, True)) is float
    assert DDM(1.0, 1.0, leak=leak).logpdf([], []).shape == (0,)


def test_more_trials_than_one_call_of_the_kernel_takes():
    drifts = np.linspace(-1, 1, 300_001)
    logs = DDM(drifts, 1.0).logpdf(0.5, "upper")
    np.testing.assert_allclose(logs, DDM(0.0, 1.0).logpdf(0.5, "upper") + drifts - 0.25 * drifts**2, rtol=1e-13)


@pytest.mark.parametrize("slope", [3.0, -15.0])
def test_the_screen_of_a_fit_comes_close_enough_to_rank_points(slope):
    strengths = np.linspace(-1, 1, 200)

    def model(slope):
        return DDM(slope * strengths, lambda t: 2.6 * np.exp(-0.9 * t), leak=0.3, lapse=0.02, lapse_window=9.0)

    data = model(3.0).simulate(rng=0)
    screened = model(slope)._log_likelihoods(data.times, data.faces, Decisions.screen_atol, {})
    assert screened.sum() == pytest.approx(model(slope).logpdf(data.times, data.faces).sum(), rel=0.01)
