"""`interval_law` against known moments, closed forms and the sampler."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fpt
from fpt.neuro import LIF, PIF

from ..checks import assert_within_error
from .stepped_neurons import siegert_rate
from .test_neurons import KNOWN, SUB, SUPRA


@pytest.mark.parametrize(("arguments", "rate", "cv"), KNOWN, ids=["sub", "supra"])
def test_the_rate_and_the_cv_are_the_known_ones(arguments, rate, cv):
    law = LIF(**arguments).interval_law()
    assert isinstance(law, fpt.PassageLaw) and law.error < 1e-8
    np.testing.assert_allclose([1 / law.mean(), law.variance() ** 0.5 / law.mean()], [rate, cv], atol=1e-8, rtol=0)


def test_a_perfect_cell_has_the_inverse_gaussian_law():
    law = PIF(tau=0.5, threshold=1, reset=-1, drive=3, sigma=1.5, refractory=0.1).interval_law()
    mean, shape = 2 / 6, 2**2 / (1.5**2 / 0.5)
    exact = stats.invgauss(mean / shape, loc=0.1, scale=shape)
    t, q = np.array([[-1, 0, 0.05, 0.1], [0.11, 0.3, 1, 12]]), [1e-6, 0.5, 0.999]
    for name in ("cdf", "sf"):
        np.testing.assert_allclose(getattr(law, name)(t), getattr(exact, name)(t), atol=1e-8)
    for name in ("pdf", "logpdf"):
        np.testing.assert_allclose(getattr(law, name)(t), getattr(exact, name)(t), rtol=1e-6)
    np.testing.assert_allclose(law.quantile(q), exact.ppf(q), rtol=1e-7)
    np.testing.assert_allclose([law.mean(), law.variance()], exact.stats(), rtol=1e-8)


def test_a_perfect_cell_with_a_negative_drive_may_never_fire_again():
    law = PIF(1, 1, 0, -1, 1).interval_law()
    assert law.probability() == pytest.approx(math.exp(-2), abs=1e-8)
    assert law.mean() == math.inf


def test_a_cell_driven_at_its_threshold_has_the_law_of_a_wiener_process_in_another_clock():
    t = np.array([0.01, 0.03, 0.1, 0.4])
    exact = 2 * stats.norm.sf(10 / 5 / np.sqrt(0.5 * np.expm1(2 * (t - 0.002) / 0.02)))
    np.testing.assert_allclose(LIF(**SUB | {"drive": 20}).interval_law().cdf(t), exact, atol=1e-8)


@pytest.mark.parametrize("arguments", [SUB, SUPRA], ids=["sub", "supra"])
def test_the_law_is_that_of_the_sampled_intervals(arguments):
    cell, shares = LIF(**arguments), [0.001, 0.1, 0.5, 0.9, 0.999]
    law, sample = cell.interval_law(), cell.intervals(100_000, rng=0)
    assert_within_error(sample.cdf(law.quantile(shares)), shares)
    assert stats.kstest(sample.times, law.cdf).pvalue > 1e-3
    assert stats.kstest(sample.times - cell.refractory, law.cdf).pvalue < 1e-3


def test_with_no_noise_the_law_is_an_atom_or_nothing():
    period, law = 0.002 + 0.02 * math.log(3), LIF(**SUPRA | {"sigma": 0}).interval_law()
    np.testing.assert_allclose(np.ravel(law.atoms()), [period, 1], rtol=1e-12)
    np.testing.assert_allclose([law.mean(), law.quantile(0.3), law.variance()], [period, period, 0], atol=1e-14)
    assert law.cdf([0.999 * period, 1.001 * period]).tolist() == [0, 1]
    for drive in (15, 20):
        silent = LIF(**SUB | {"drive": drive, "sigma": 0}).interval_law()
        assert (silent.probability(), silent.mean()) == (0, math.inf)


@pytest.mark.parametrize("sigma", [1.0, 0.4, 0.2])
def test_rare_firing_is_poissonian_at_siegerts_rate(sigma):
    arguments = SUB | {"sigma": sigma}
    rate, law = siegert_rate(**arguments), LIF(**arguments).interval_law()
    assert law.mean() * rate == pytest.approx(1, abs=1e-8)
    np.testing.assert_allclose(law.sf(np.array([0.1, 1, 20]) / rate), np.exp([-0.1, -1, -20]), rtol=1e-7)


@pytest.mark.parametrize("sigma", [0.19, 0.15, 0.01])
def test_an_interval_beyond_the_range_of_floats_never_ends(sigma):
    law = LIF(**SUB | {"sigma": sigma}).interval_law()
    assert law.mean() == law.quantile(0.5) == math.inf
    assert law.sf(1e100) == pytest.approx(1, abs=1e-12)


def test_the_density_of_firing_too_rare_for_a_float_keeps_its_logarithm():
    top = 5 / 0.15  # Kramers' rate, with its first correction.
    log_rate = -(top**2) + math.log(top / (0.02 * math.sqrt(math.pi) * (1 + 0.5 / top**2)))
    assert LIF(**SUB | {"sigma": 0.15}).interval_law().logpdf(1.0) == pytest.approx(log_rate, abs=1e-4)


def test_a_population_has_a_law_for_each_cell():
    cells = LIF(**SUB | {"drive": [15, 25, 25, -500], "sigma": [5, 2, 0, 1], "refractory": [0.002, 0.002, 0, 0]})
    laws, t = pickle.loads(pickle.dumps(cells.interval_law())), [[0.01, 0.03, 0.2]]
    assert len(laws) == len(laws[:]) == 4 and (laws.error < 1e-8).all()
    np.testing.assert_allclose(1 / laws.mean(), cells.stationary_rate(), rtol=1e-9)
    np.testing.assert_allclose(laws.probability(), [1, 1, 1, 0], atol=1e-8)
    alone = LIF(**SUPRA).interval_law()
    for name in ("pdf", "logpdf", "cdf", "sf", "quantile"):
        assert getattr(laws, name)(t).shape == (4, 1, 3)
        np.testing.assert_array_equal(getattr(laws, name)(t)[1], getattr(alone, name)(t))
    assert laws.variance()[1] == laws[-3].variance() == alone.variance()
    with pytest.raises(IndexError, match="4 cells"):
        laws[4]


def test_a_law_pickles_and_plots_with_its_refractory_period():
    law = LIF(**SUB | {"refractory": 0.5}).interval_law()
    assert pickle.loads(pickle.dumps(law)).cdf(0.6) == pytest.approx(law.cdf(0.6), abs=1e-14)
    t, density = law.plot(ax=Figure().subplots()).lines[0].get_data()
    assert not density[t <= 0.5].any()
    assert 0.5 < t[density.argmax()] < 0.6
