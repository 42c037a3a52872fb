"""Samples against closed forms and against the law, which shares no step with the walk."""

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Sampled
from fpt._engines.trials import simulation
from fpt.decision import DDM

from ..checks import assert_within_error, sample_mean, share_of
from .textbook import upper_probability

RATCLIFF = {"drift_sd": 1.0, "start_width": 0.5, "nondecision": 0.3, "nondecision_width": 0.2}


def collapsing(t):
    return 1.2 * np.exp(-0.9 * t)


MODELS = {
    "plain": DDM(1.0, 0.8, 0.3, 0.3),
    "Ratcliff": DDM(1.0, 0.6, 0.1, **RATCLIFF, lapse=0.1, lapse_window=2.0),
    "runaway": DDM(0.5, (-0.7, 1.2), 0.1, leak=-4.0),
    "leak and collapse": DDM(1.2, collapsing, leak=6.0, drift_sd=1.0),
    "bounds that meet": DDM(0.5, lambda t: 1.2 - 1.5 * t),
    "Weibull": DDM(0.5, lambda t: 1.5 * np.exp(-((t / 0.7) ** 3)), leak=-1.0),
    "waves": DDM(lambda t: 3 * np.sin(9 * t), (lambda t: -0.8 + 0.3 * np.cos(5 * t), 0.6), leak=2.0, sigma=0.8),
    "pulse": DDM(Sampled([0, 0.2, 0.3], [0, 8.0, -0.5], "step"), 1.0),
    "deadline": DDM(0.3, Sampled([0, 0.6], [1.0, 0.0], "step"), nondecision=0.2, nondecision_width=0.2),
    "low noise": DDM(1.0, collapsing, sigma=0.01, leak=1.0),
}


def largest_score(sample, model):
    """Of the joint CDF at some quantiles, in standard errors."""
    times = np.quantile(sample.times[:1000], [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]) + 1e-9
    later = sample.times[1000:], sample.faces[1000:]
    shares = [[np.mean((later[0] <= t) & (later[1] == face)) for t in times] for face in (0, 1)]
    exact, n = model.cdf(times, [[0], [1]]), len(later[0])
    return np.abs((shares - exact) / np.sqrt((exact * (1 - exact) + 1 / n) / n)).max()


@pytest.mark.parametrize("n", [60_000, pytest.param(5_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_samples_have_the_law_of_their_model(model, n):
    assert largest_score(model.simulate(n, rng=1), model) < 4


def test_the_bias_of_a_millisecond_step_would_be_seen():
    # Euler's scheme acts as if each bound were 0.58 √dt further out.
    stepped = DDM(1.0, 0.8 + 0.58 * 1e-3**0.5, 0.3, 0.3)
    assert largest_score(stepped.simulate(60_000, rng=1), MODELS["plain"]) > 4


def test_closed_forms():
    sample = DDM(0.5, 1.5, nondecision=0.3, sigma=1.2).simulate(100_000, rng=0)
    assert_within_error(sample.mean(), 0.3 + 3 * np.tanh(0.75 / 1.44))
    leaky = DDM(0.7, (-0.6, 0.9), 0.2, sigma=1.1, leak=3.0).simulate(100_000, rng=0)
    assert_within_error(leaky.probability("upper"), upper_probability(0.7, -0.6, 0.9, 0.2, 1.1, 3.0))


X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 20_000))
WITH_ARRAYS = {
    "series": DDM(2 * X, 1 + 0.4 * Y, 0.3 * X * Y, 0.3 + 0.1 * X, sigma=1 + 0.2 * Y, drift_sd=1 + X),
    "drift under a collapse": DDM(2 * X, collapsing, leak=2.0, lapse=0.05 + 0.05 * Y, lapse_window=2.0),
    "bound and leak": DDM(np.cos, 0.8 + 0.2 * X, leak=-2 * X),
    "height of a collapse": DDM(1.0, lambda t: (1.2 + 0.4 * X[:2000]) * np.exp(-t), leak=1.0),
}


@pytest.mark.parametrize("model", WITH_ARRAYS.values(), ids=WITH_ARRAYS)
def test_each_trial_has_its_own_law(model):
    sample = model.simulate(rng=2)
    assert stats.kstest(model.sf(sample.times), "uniform").pvalue > 1e-4
    lower, upper = model.logpdf(sample.times, [[0], [1]])
    surprises = sample.faces - 1 / (1 + np.exp(lower - upper))
    assert_within_error(sample_mean(np.column_stack([surprises, surprises * X[: sample.n]])), 0.0)


def test_the_draws_of_a_trial_are_together_and_depend_only_on_the_seed():
    model = DDM(1.0, collapsing, nondecision=[0.0, 100.0, 200.0], drift_sd=1.0)
    sample = model.simulate(50, rng=3)
    assert (sample.times.reshape(3, 50) // 100 == [[0], [1], [2]]).all()
    assert np.array_equal(sample.times, model.simulate(50, rng=sample.seed).times)
    assert np.array_equal(sample.times[:20], DDM(1.0, collapsing, drift_sd=1.0).simulate(20, rng=3).times)
    assert not np.array_equal(sample.times, model.simulate(50, rng=4).times)


def test_the_result_is_a_sample_like_any_other(tmp_path):
    sample = DDM(1.0, collapsing, nondecision=0.3).simulate(1000, rng=0)
    assert isinstance(sample, fpt.Passages)
    assert sample.face_names == ("lower", "upper")
    np.testing.assert_allclose(sample.states, (2 * sample.faces - 1) * collapsing(sample.times - 0.3), rtol=1e-10)
    assert not sample.certified
    assert "upper" in repr(sample)
    sample.save(tmp_path / "trials.npz")
    assert fpt.load(tmp_path / "trials.npz").mean("upper").value == sample.mean("upper").value


@pytest.mark.parametrize("bound", [1.0, collapsing])
def test_a_deadline_leaves_trials_with_no_response(bound):
    model = DDM(0.5, bound, nondecision=0.3, nondecision_width=0.4, lapse=0.2, lapse_window=3.0)
    sample = model.simulate(40_000, rng=0, horizon=0.9)
    assert np.array_equal(np.isinf(sample.times), sample.faces == -1)
    assert sample.times[sample.hit].max() <= 0.9
    assert_within_error(share_of(~sample.hit), model.sf(0.9))


def test_a_recording_need_last_only_as_long_as_the_trials():
    assert DDM(0.0, Sampled([0, 1.0], [1.0, 0.0])).simulate(1000, rng=0).times.max() < 1
    with pytest.raises(ValueError, match="bound is sampled up to t=1.0"):
        DDM(0.0, Sampled([0, 1.0], [1.0, 0.9])).simulate(1000, rng=0)


@pytest.mark.parametrize("model", [DDM(0.0, 3.0, leak=20.0), DDM(0.0, lambda t: 1 + 5 * t)], ids=["leak", "widening"])
def test_trials_that_never_end_are_refused(model, monkeypatch):
    monkeypatch.setattr(simulation, "DEFAULT_MAX_WORK", 1e5)
    with pytest.raises(fpt.BudgetError, match="still undecided.*Pass a horizon"):
        model.simulate(1000, rng=0)
    assert not model.simulate(10, rng=0, horizon=1.0).hit.any()
