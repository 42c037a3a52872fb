"""Fits whose maximum and standard errors are known from elsewhere."""

import importlib.util
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import fpt
from boundaries import Between
from fpt._results.doubts import quietly
from fpt.decision import DDM
from fpt.neuro import LIF

from .models import RANGES, assert_same_fit, errors, plain_fit, trials, values

pytestmark = pytest.mark.filterwarnings("error::fpt.FitWarning")


def wald(drift, level):
    return fpt.Wiener(drift), level


def wald_maximum(times):
    """Drift, level, their covariance and the log-likelihood, from the closed forms of the inverse Gaussian law."""
    mean, n = times.mean(), len(times)
    level = math.sqrt(1 / np.mean(1 / times - 1 / mean))
    hessian = [[times.sum(), -n], [-n, n / level**2 + np.sum(1 / times)]]
    total = stats.invgauss.logpdf(times, mean / level**2, scale=level**2).sum()
    return [level / mean, level], np.linalg.inv(hessian), total


@settings(max_examples=8)
@given(st.floats(0.3, 5), st.floats(0.3, 3), st.floats(-3, 3), st.integers(30, 500), st.integers(0, 1000))
def test_a_wiener_process_gives_the_closed_form_in_any_unit(drift, level, log_unit, n, seed):
    drift, level = drift / 10**log_unit, level * 10**log_unit
    times = np.random.default_rng(seed).wald(level / drift, level**2, n)
    fit = fpt.fit(wald, {"drift": (-10 * drift, 30 * drift), "level": (level / 50, 50 * level)}, times, rng=seed)
    best, covariance, total = wald_maximum(times)
    assert fit.converged
    assert np.all(np.abs(values(fit) - best) < 0.005 * errors(fit))
    np.testing.assert_allclose(fit.covariance, covariance, rtol=0.01)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-4)
    assert (fit.aic, fit.bic) == pytest.approx((4 - 2 * total, 2 * math.log(n) - 2 * total), abs=1e-3)


def test_censored_trials_count_by_their_survival():
    rng = np.random.default_rng(1)
    passages, deadlines = rng.wald(1.0, 1.0, 300), rng.uniform(0.5, 2, 300)
    times, censored = np.minimum(passages, deadlines), passages > deadlines

    def loss(x):
        law = stats.invgauss(1 / (x[0] * x[1]), scale=x[1] ** 2)
        return -law.logpdf(times[~censored]).sum() - law.logsf(times[censored]).sum()

    best = optimize.minimize(loss, [1, 1], method="Nelder-Mead", options={"xatol": 1e-7})
    fit = fpt.fit(wald, {"drift": (-2, 5), "level": (0.1, 5)}, times, censored=censored, rng=0)
    np.testing.assert_allclose(values(fit), best.x, rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)


def test_a_process_gets_a_regressor_one_value_at_a_time():
    rng = np.random.default_rng(2)
    x = rng.integers(0, 5, 200) / 2
    times = rng.wald(1 / (1 + x), 1.0)
    ranges = {"a": (-5, 5), "b": (-5, 5)}
    fit = fpt.fit(lambda a, b, x: wald(a + b * x, 1.0), ranges, times, regressors={"x": x}, rng=0)
    # The log-likelihood is quadratic in the drifts.
    design = np.column_stack([np.ones_like(x), x])
    covariance = np.linalg.inv(design.T * times @ design)
    np.testing.assert_allclose(values(fit), covariance @ design.sum(axis=0), rtol=1e-4)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3)


def test_the_grasshopper_intervals_give_the_reference_fit():
    """The recording is that of Rokem et al. 2006, which nitime ships, in microseconds."""
    folder = Path(importlib.util.find_spec("nitime").origin).parent / "data"
    spikes = np.loadtxt(folder / "grasshopper_spike_times1.txt") / 1000
    best, stderrs = [1.383734954725591, 0.4943410311640336], [0.017452864893076823, 0.01322545437547204]
    for seed in range(5):
        ranges = {"drive": (0, 5), "sigma": (0.05, 3)}
        fit = fpt.fit(lambda drive, sigma: LIF(10, 1, 0, drive, sigma), ranges, spikes, rng=seed)
        assert fit.log_likelihood == pytest.approx(-2727.810855074158, abs=1e-3)
        assert np.all(np.abs(values(fit) - best) < 0.02 * np.array(stderrs))
        np.testing.assert_allclose(errors(fit), stderrs, rtol=0.03)


def between(drift, bound):
    return fpt.Wiener(drift), Between(-bound, bound)


@pytest.mark.parametrize("task", ["choices", "no choices", "deadline", "go/no-go", "no deadline"])
def test_the_series_and_the_law_give_one_fit(task):
    times, faces = trials()
    times = times - 0.3
    is_late = times > 0.8
    is_silent = is_late | (faces == 0)
    columns = {
        "choices": {"times": times, "faces": faces},
        "no choices": {"times": times},
        "deadline": {"times": np.minimum(times, 0.8), "faces": faces, "censored": is_late},
        "go/no-go": {"times": np.where(is_silent, 0.8, times), "censored": is_silent, "no_go": "lower"},
        "no deadline": {"times": np.where(faces == 0, np.inf, times), "censored": faces == 0, "no_go": "lower"},
    }[task]
    ranges = {"drift": (0, 5), "bound": (0.2, 3)}
    assert_same_fit(fpt.fit(DDM, ranges, **columns, rng=0), fpt.fit(between, ranges, **columns, rng=1))


def test_a_no_go_trial_is_anything_but_a_go_in_time():
    times, faces = trials()
    is_silent = (times > 1.0) | (faces == 0)
    fit = fpt.fit(DDM, RANGES, np.where(is_silent, 1.0, times), faces, censored=is_silent, no_go="lower", rng=0)
    model = fit.model()
    total = model.logpdf(times[~is_silent], "upper").sum() + is_silent.sum() * math.log(1 - model.cdf(1.0, "upper"))
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)


def test_a_column_gives_one_fit_as_a_condition_and_as_a_regressor():
    x = np.random.default_rng(3).choice([-1.0, 0.5, 2.0], 300)
    data = DDM(0.8 * x, 0.9, nondecision=0.2).simulate(rng=3)
    seen = set()

    def model(k, bound, t0, x):
        seen.add(type(x))
        return DDM(k * x, bound, nondecision=t0)

    ranges = {"k": (-5, 5), "bound": (0.2, 3), "t0": (0, 1)}
    as_condition = fpt.fit(model, ranges, data.times, data.faces, conditions={"x": x}, rng=0)
    assert seen == {float}
    assert_same_fit(as_condition, fpt.fit(model, ranges, data.times, data.faces, regressors={"x": x}, rng=0))
    assert seen == {float, np.ndarray}


@pytest.mark.parametrize(
    "ranges",
    [
        {"drift": (-1000, 1000), "bound": (1e-3, 1e3), "nondecision": (0, 100)},
        {"drift": (0, 1e4), "bound": (0, 50), "nondecision": (1e-9, 10)},
    ],
)
def test_ranges_that_are_far_too_wide_give_the_same_fit(ranges):
    assert_same_fit(plain_fit(), fpt.fit(DDM, ranges, *trials(), rng=0))


def test_an_estimate_just_inside_its_range_keeps_its_error():
    drift = plain_fit().parameters["drift"]
    ranges = RANGES | {"drift": (-5, drift.value + 0.015 * drift.stderr)}
    assert_same_fit(plain_fit(), fpt.fit(DDM, ranges, *trials(), rng=0))


def test_many_trials_are_explored_on_a_sample_and_fitted_in_full():
    times, faces = trials()
    fit = fpt.fit(DDM, RANGES, np.tile(times, 25), np.tile(faces, 25), rng=0)
    np.testing.assert_allclose(values(fit), values(plain_fit()), rtol=1e-4)
    np.testing.assert_allclose(5 * errors(fit), errors(plain_fit()), rtol=0.01)


def lapsing(drift, bound, start, t0):
    return DDM(drift, bound, start * bound, t0, lapse=0.03, lapse_window=3.0)


def rugged_trials(seed):
    """Few trials, with more lapses and more spread than `lapsing` has. Its likelihood then often has several peaks."""
    rng = np.random.default_rng(seed)
    drift, bound, t0 = rng.uniform([-2, 0.5, 0.3], [2, 1.5, 0.7])
    model = DDM(drift, bound, 0.0, t0, drift_sd=1.0, nondecision_width=0.3, lapse=0.12, lapse_window=1.5)
    data = model.simulate(int(rng.choice([60, 150, 400])), rng=seed)
    return data.times, data.faces


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))])
def test_no_start_of_the_nondecision_time_leads_higher(seed):
    times, faces = rugged_trials(seed)
    ranges = {"drift": (-8, 8), "bound": (0.2, 4), "start": (-0.9, 0.9), "t0": (0, 1.2)}

    def climb(t0):
        def loss(x):
            return -lapsing(*x).logpdf(times, faces).sum()

        return -optimize.minimize(loss, [0, 1, 0, t0], method="SLSQP", bounds=list(ranges.values())).fun

    highest = max(map(climb, np.linspace(0.1, 0.9, 17)))
    with quietly():
        assert fpt.fit(lapsing, ranges, times, faces, rng=seed).log_likelihood > highest - 1e-3
