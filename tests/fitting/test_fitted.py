"""What can be done with a fit: print it, store it, draw it, and simulate from it."""

import functools
import pickle
import subprocess
import sys
import threading

import matplotlib
import numpy as np
import pytest
from joblib import parallel_config
from matplotlib import pyplot

import fpt
from boundaries import Between
from fpt._fitting import likelihood
from fpt.decision import DDM
from fpt.neuro import LIF

from ..checks import assert_within_error
from .models import RANGES, assert_recovers, assert_same_fit, plain_fit, trials, values

matplotlib.use("agg")
SIDES = np.tile(["left", "right"], 1000)


def sided(k, bound, side, strength):
    return DDM(k * strength * (1 if side == "right" else -1), bound, nondecision=0.2)


def sided_exit(k, bound, side, strength):
    return fpt.Wiener(k * strength * (1 if side == "right" else -1)), Between(-bound, bound)


@functools.cache
def sided_fit(function):
    """Sides that alternate, a regressor, and deadlines that differ from trial to trial."""
    rng = np.random.default_rng(0)
    strength, deadlines = rng.choice([0.5, 1.5], len(SIDES)), rng.uniform(0.6, 3, len(SIDES))
    drifts = np.where(SIDES == "right", strength, -strength)
    data = DDM(drifts, 1.0, nondecision=0.2 * (function is sided)).simulate(rng=0)
    design = {"conditions": {"side": SIDES}, "regressors": {"strength": strength}, "censored": data.times > deadlines}
    times = np.minimum(data.times, deadlines)
    return fpt.fit(function, {"k": (0, 5), "bound": (0.3, 3)}, times, data.faces, **design, rng=0), drifts


@functools.cache
def cell_fit():
    def cell(gain, sigma, current):
        return LIF(tau=10, threshold=1, reset=0, drive=gain * current, sigma=sigma)

    currents = [2.0, 1.0, 2.0]
    trains = [cell(1.0, 0.4, current).spike_trains(5000, rng=seed)[0] for seed, current in enumerate(currents)]
    return fpt.fit(cell, {"gain": (0, 3), "sigma": (0.1, 2)}, trains, conditions={"current": currents}, rng=0)


def test_the_table_has_every_parameter_and_the_criteria():
    fit = fpt.fit(DDM, RANGES | {"start": 0.0}, *trials(), rng=0)
    lines = repr(fit).splitlines()
    assert lines[0] == "Fit to 400 trials: converged"
    for line, (name, estimate) in zip(lines[2:], fit.parameters.items(), strict=False):
        cells = line.split()
        assert cells[0] == name
        shown = [float(cells[index]) for index in (1, 2, 3, 5)]
        assert shown == pytest.approx([estimate.value, estimate.stderr, *estimate.interval()], abs=estimate.stderr / 10)
    assert lines[5].split() == ["start", "0", "fixed"]
    assert f"AIC {fit.aic:.2f}" in lines[6]


@pytest.mark.parametrize("function", [sided, sided_exit])
def test_simulated_trials_follow_the_rows_of_the_data(function):
    fit, drifts = sided_fit(function)
    assert_recovers(fit, [1.0, 1.0])
    k, bound = values(fit)
    is_upper = fit.simulate(10, rng=1).faces.reshape(-1, 10) == 1
    for drift in np.unique(drifts):
        chosen, expected = is_upper[drifts == drift], 1 / (1 + np.exp(-2 * k * drift * bound))
        assert abs(chosen.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / chosen.size)


def test_simulated_trials_keep_a_common_deadline():
    times, faces = trials()
    fit = fpt.fit(DDM, RANGES, np.minimum(times, 1.0), faces, censored=times > 1.0, rng=0)
    sample = fit.simulate(20, rng=0)
    assert (sample.horizon, sample.n) == (1.0, 8000)
    assert_within_error(sample.cdf(1.0), 1 - fit.model().sf(1.0))
    np.testing.assert_array_equal(sample.times, fit.simulate(20, rng=sample.seed).times)


def test_simulated_trains_follow_the_trains_of_the_data():
    fit = cell_fit()
    assert_recovers(fit, [1.0, 0.4])
    rates = [fit.model(current=current).stationary_rate() for current in (2.0, 1.0, 2.0)]
    assert_within_error(fit.simulate(30, rng=0).rate(start=100), rates)


@pytest.mark.parametrize("kind", ["decisions", "exits", "cells"])
def test_the_picture_has_histograms_that_match_its_curves(kind):
    fit = cell_fit() if kind == "cells" else sided_fit(sided if kind == "decisions" else sided_exit)[0]
    panels = fit.plot(bins=12)
    titles = ["current = 1", "current = 2"] if kind == "cells" else ["side = left", "side = right"]
    assert [ax.get_title() for ax in panels] == titles
    for ax in panels:
        assert len(ax.lines) == (1 if kind == "cells" else 2)
        for line, bars in zip(ax.lines, ax.patches, strict=True):
            (t, density), (heights, edges, _) = line.get_data(), bars.get_data()
            modelled = np.interp(edges[1:], t, np.cumsum(density) * t[0])
            np.testing.assert_allclose(np.cumsum(heights) * edges[1], modelled, atol=0.06)
    pyplot.close("all")


def test_the_picture_of_the_rescaled_intervals_is_near_the_diagonal():
    ax = cell_fit().time_rescaling().plot()
    np.testing.assert_allclose(*ax.lines[0].get_data(), atol=0.05)
    pyplot.close("all")
    with pytest.raises(TypeError, match="for the fit of a cell"):
        plain_fit().time_rescaling()


def test_a_fit_of_a_closure_pickles_whole():
    fit = cell_fit()
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    assert repr(copy) == repr(fit)
    np.testing.assert_array_equal(copy.simulate(rng=0)[1], fit.simulate(rng=0)[1])


def test_the_estimates_outlive_a_function_that_cannot_be_pickled():
    lock = threading.Lock()
    fit = fpt.fit(lambda **parameters: lock and DDM(**parameters), RANGES, *trials(), rng=0)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    with pytest.raises(ValueError, match="not its model's function"):
        copy.simulate()


def test_a_seed_repeats_a_fit_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(likelihood, "_LEAST_SHARED_TIME", 0.0)
    threads = set()

    def model(drift, bound):
        threads.add(threading.current_thread().name)
        return DDM(drift, bound, nondecision=0.25, leak=1.0)

    ranges = {"drift": (0, 3), "bound": (0.3, 2)}
    one = fpt.fit(model, ranges, *trials(), rng=np.random.default_rng(0))
    two = fpt.fit(model, ranges, *trials(), rng=one.seed, n_jobs=2)
    assert len(threads) > 1
    np.testing.assert_array_equal(values(one), values(two))
    np.testing.assert_array_equal(one.covariance, two.covariance)


@pytest.mark.slow
def test_processes_give_the_same_fit(monkeypatch):
    monkeypatch.setattr(likelihood, "_LEAST_SHARED_TIME", 0.0)
    arguments = (sided_exit, {"k": (0, 3), "bound": (0.3, 2), "strength": 1}, *trials(), {"side": "right"})
    with parallel_config(backend="loky"):
        shared = fpt.fit(*arguments, rng=0, n_jobs=2)
    assert_same_fit(fpt.fit(*arguments, rng=0), shared)


def test_a_progress_bar_shows_only_on_request(capsys):
    fpt.fit(DDM, RANGES, *trials(), rng=0)
    assert capsys.readouterr() == ("", "")
    fit = fpt.fit(DDM, RANGES, *trials(), rng=0, progress=True)
    assert f"log-likelihood {fit.log_likelihood:.3f}" in capsys.readouterr().err


def test_fitting_loads_at_its_first_use():
    program = "import fpt, sys; assert 'fpt._fitting' not in sys.modules and 'fit' in dir(fpt); from fpt import fit"
    subprocess.run([sys.executable, "-c", program], check=True)
