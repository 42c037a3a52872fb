"""Fits recover the parameters of simulated data, and their intervals cover as often as they say."""

import numpy as np
import pytest
from scipy import signal, stats

import fpt
from boundaries import Sampled
from fpt.decision import DDM
from fpt.neuro import LIF

from .models import RANGES, assert_recovers, assert_same_fit, errors, values

_TIMES = np.arange(501.0)
_STIMULUS = signal.lfilter([0.45], [1, -0.9], np.random.default_rng(0).normal(size=len(_TIMES)))


def plain(seed):
    data = DDM(1.0, 0.8, nondecision=0.3).simulate(400, rng=seed)
    return fpt.fit(DDM, RANGES, data.times, data.faces, rng=seed), [1.0, 0.8, 0.3]


def leaky(seed):
    data = DDM(1.5, 0.7, nondecision=0.3, leak=2.0).simulate(1500, rng=seed)
    return fpt.fit(DDM, RANGES | {"leak": (-10, 15)}, data.times, data.faces, rng=seed), [1.5, 0.7, 0.3, 2.0]


def censored(seed, *, is_marked=True):
    data = DDM(0.7, 1.0, nondecision=0.3).simulate(500, rng=seed, horizon=1.3)
    kept = data.hit | is_marked
    times = np.minimum(data.times, 1.3)
    return fpt.fit(DDM, RANGES, times[kept], data.faces[kept], censored=~data.hit[kept], rng=seed), [0.7, 1.0, 0.3]


def driven_cell(bias, gain, sigma):
    return LIF(tau=10, threshold=1, reset=0, drive=Sampled(_TIMES, bias + gain * _STIMULUS), sigma=sigma, refractory=2)


def driven(seed):
    trains = driven_cell(1.0, 0.5, 0.3).spike_trains(500, 5, rng=seed)
    ranges = {"bias": (0, 3), "gain": (-2, 2), "sigma": (0.1, 1.4)}
    return fpt.fit(driven_cell, ranges, trains, duration=500, rng=seed), [1.0, 0.5, 0.3]


def assert_calibrated(experiment, seeds):
    """Each interval covers as often as a binomial count allows, and the errors in standard errors have unit spread."""
    results = [experiment(seed) for seed in range(seeds)]
    assert all(fit.converged for fit, _ in results)
    scores = np.array([(values(fit) - truth) / errors(fit) for fit, truth in results])
    ends = np.array([[each.interval() for each in fit.parameters.values()] for fit, _ in results])
    truth = results[0][1]
    covered = np.sum((ends[..., 0] <= truth) & (truth <= ends[..., 1]), axis=0)
    assert np.all(covered >= stats.binom.ppf(1e-3, seeds, 0.95)), f"{covered} of {seeds} intervals cover"
    low, high = stats.chi2.interval(0.999, seeds)
    squares = np.sum(scores**2, axis=0)
    assert np.all((low < squares) & (squares < high)), f"the errors spread by {np.sqrt(squares / seeds)}"


@pytest.mark.parametrize(("experiment", "seeds"), [(plain, 20), (censored, 10), (leaky, 3), (driven, 1)])
def test_intervals_cover(experiment, seeds):
    assert_calibrated(experiment, seeds)


@pytest.mark.slow
@pytest.mark.parametrize(("experiment", "seeds"), [(plain, 400), (censored, 400), (leaky, 120), (driven, 60)])
def test_intervals_cover_on_many_seeds(experiment, seeds):
    assert_calibrated(experiment, seeds)


def test_dropping_the_censored_trials_is_rejected():
    with pytest.raises(AssertionError, match="intervals cover"):
        assert_calibrated(lambda seed: censored(seed, is_marked=False), 4)


def test_time_rescaling_accepts_the_true_cell_and_rejects_one_that_is_deaf():
    trains = driven_cell(1.2, 0.3, 0.2).spike_trains(500, 6, rng=0)
    true = fpt.fit(driven_cell, {"bias": (0, 3), "gain": 0.3, "sigma": 0.2}, trains, duration=500, rng=0)
    deaf = fpt.fit(driven_cell, {"bias": (0, 3), "gain": 0.0, "sigma": 0.2}, trains, duration=500, rng=0)
    check = true.time_rescaling()
    assert len(check.uniforms) == sum(trains.counts - 1)
    assert check.pvalue > 0.01
    assert abs(check.correlation) < 4 / np.sqrt(len(check.uniforms))
    assert deaf.time_rescaling().pvalue < 1e-3


def steady_cell(drive, sigma):
    return LIF(tau=10, threshold=1, reset=0, drive=drive, sigma=sigma)


def test_short_trains_need_their_duration():
    trains = steady_cell(0.9, 0.5).spike_trains(60, 2000, rng=0)
    ranges = {"drive": (0, 3), "sigma": (0.1, 2)}
    fit = fpt.fit(steady_cell, ranges, trains, duration=60, rng=0)
    assert_recovers(fit, [0.9, 0.5])
    assert fit.time_rescaling().pvalue > 0.01
    with pytest.warns(fpt.FitWarning, match="Pass duration"):
        biased = fpt.fit(steady_cell, ranges, trains, rng=0)
    assert values(biased)[0] > 0.9 + 4 * errors(biased)[0]


@pytest.mark.slow
def test_ratcliffs_model_is_recovered():
    def model(k, bound, t0, drift_sd, nondecision_width, strength):
        spreads = {"drift_sd": drift_sd, "start_width": 0.3 * bound, "nondecision_width": nondecision_width}
        return DDM(k * strength, bound, nondecision=t0, **spreads)

    strength, truth = np.repeat([0.3, 1.0, 2.0], 600), [1.5, 0.7, 0.35, 1.2, 0.2]
    data = model(*truth, strength).simulate(rng=0)
    ranges = {"k": (0, 5), "bound": (0.2, 2), "t0": (0, 1), "drift_sd": (0, 4), "nondecision_width": (0, 0.5)}
    assert_recovers(fpt.fit(model, ranges, data.times, data.faces, conditions={"strength": strength}, rng=0), truth)


def test_a_reflected_process_is_recovered():
    def model(drift):
        return fpt.Reflected(fpt.Wiener(drift), lower=-0.3), 1.0

    data = fpt.first_passage(*model(0.5), horizon=3, n=400, rng=0)
    fit = fpt.fit(model, {"drift": (-2, 3)}, np.minimum(data.times, 3), data.faces, censored=~data.hit, rng=0)
    assert_recovers(fit, [0.5])


@pytest.mark.slow
def test_a_diffusion_gives_the_fit_of_its_logarithm():
    """The ranges hold laws so faint that the search only sketches them."""
    times = np.random.default_rng(0).wald(2.0, 10.0, 300)

    def geometric(drift, sigma):
        return fpt.Diffusion(lambda t, x: (drift + sigma**2 / 2) * x, lambda t, x: sigma * x, 1.0, (0, np.inf)), np.e

    ranges = {"drift": (-0.5, 1), "sigma": (0.1, 1)}
    plain = fpt.fit(lambda drift, sigma: (fpt.Wiener(drift, sigma), 1.0), ranges, times, rng=0)
    assert_same_fit(plain, fpt.fit(geometric, ranges, times, rng=0))
