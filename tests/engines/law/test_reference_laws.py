"""The law against values that are not ours."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpt
from boundaries import Between, Lower, Sampled
from tests.engines.known_laws import LAWS, SCALAR_LAWS

OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)
# Those that are known to less than 1e-8.
REFERENCE_ERRORS = {"leaky_collapsing": 1.5e-6, "membrane": 7.4e-6}


def law_of(name, horizon):
    return fpt.passage_law(LAWS[name].process, LAWS[name].boundary, horizon)


@pytest.mark.parametrize("known", SCALAR_LAWS, ids=str)
def test_probabilities_and_means(known):
    law = law_of(known.name, known.horizon)
    assert law.error <= 1e-8
    assert known.measure(law) == pytest.approx(known.values, rel=0, abs=REFERENCE_ERRORS.get(known.name, 1e-8))


@pytest.mark.parametrize(
    ("process", "level", "exact"), [(fpt.Wiener(), 6, 1.973175290075396e-09), (OU, 4, 3.998826950763638e-09)]
)
def test_rare_passages(process, level, exact):
    assert fpt.passage_law(process, level, 1).probability() == pytest.approx(exact, rel=1e-8, abs=0)


@pytest.mark.parametrize("horizon", [60, math.inf])
@pytest.mark.parametrize(
    ("name", "face", "times", "exact"),
    [
        (
            "ou_level",
            None,
            [0.02, 0.5, 2, 60],
            [1.1961699877775396e-09, 0.3072422190742354, 0.14435879361073886, 1.7093937120218853e-07],
        ),
        (
            "ou_sine",
            None,
            [0.04, 0.5, 2, 25],
            [7.524088409686207e-10, 0.5209145848761144, 0.11177160471483155, 1.044398836510792e-06],
        ),
        (
            "leaky_collapsing",
            "upper",
            [0.015, 0.3, 0.8, 2],
            [1.7471231930247633e-08, 0.6094534474249914, 1.0348459646329289, 6.347306517595346e-09],
        ),
        (
            "leaky_collapsing",
            "lower",
            [0.015, 0.3, 0.8, 2],
            [2.281231660482628e-09, 0.050500784423481104, 0.2563709846873832, 4.2189118269317364e-09],
        ),
    ],
)
def test_densities_from_the_rise_to_the_tail(name, face, times, exact, horizon):
    law = law_of(name, horizon)
    assert law.pdf(times, face) == pytest.approx(exact, rel=1e-6, abs=0)
    assert law.logpdf(times, face) == pytest.approx(np.log(exact), abs=1e-6)


@pytest.mark.parametrize(
    ("drive", "sigma", "rate", "variation"),
    [(15, 5, 9.460799805759127, 0.8147572116594496), (25, 2, 42.84961379921015, 0.20830798987308705)],
)
def test_moments_of_a_leaky_neuron(drive, sigma, rate, variation):
    law = fpt.passage_law(fpt.OrnsteinUhlenbeck(50, sigma * 50**0.5, drive, x0=10), 20, math.inf)
    interval = law.mean() + 0.002
    assert [1 / interval, law.variance() ** 0.5 / interval] == pytest.approx([rate, variation], rel=1e-8)


@pytest.mark.parametrize("drift", [-1.0, 0.0, 1.0])
def test_logpdf_is_right_where_the_density_underflows(drift):
    t = np.geomspace(1e-5, 1e4, 40)
    exact = -((1 - drift * t) ** 2) / (2 * t) - 0.5 * np.log(2 * np.pi * t**3)
    assert fpt.passage_law(fpt.Wiener(drift), 1, math.inf).logpdf(t) == pytest.approx(exact, rel=1e-8, abs=1e-7)


def test_the_tail_between_closing_lines():
    """Between ±(1 − t), a change of time and of measure gives the law of the constant corridor."""
    t = np.array([0.5, 0.9, 0.99, 0.998])
    clock, waves = t / (1 - t), np.pi * (np.arange(20)[:, None] + 0.5)
    slowest = waves[0] ** 2 * clock / 2
    series = np.sum((-1) ** np.arange(20)[:, None] * waves * np.exp(slowest - waves**2 * clock / 2), axis=0)
    exact = np.log(series) - slowest + 0.5 * (1 - t) - 1.5 * np.log(1 - t)
    law = fpt.passage_law(fpt.Wiener(), Between(lambda t: t - 1, lambda t: 1 - t), 2)
    assert law.logpdf(t) == pytest.approx(exact, abs=1e-5)
    assert law.logpdf(1.5) == -math.inf and law.sf(1.5) == 0


def test_the_tail_when_the_drift_carries_the_path_past_the_level():
    """The plain equation is unstable here. The level is the first zero of H₂, so the survival falls as exp(−2t)."""
    law = fpt.passage_law(fpt.OrnsteinUhlenbeck(1, 1, x0=-2), Sampled([0, 300], [-(0.5**0.5)] * 2), 300)
    assert np.diff(law.logpdf([20, 50, 300])) == pytest.approx([-60, -500], abs=1e-5)
    assert law.pdf(100) / law.sf(100) == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("level", [3, 8, 20])
def test_a_mean_time_of_any_size(level):
    exact = math.sqrt(math.pi) * integrate.quad(lambda x: special.erfcx(-x), 0, level, epsrel=1e-12)[0]
    assert fpt.passage_law(OU, level, math.inf).mean() == pytest.approx(exact, rel=1e-8)


def test_a_rare_face_is_followed_after_the_other_is_done():
    law = fpt.passage_law(fpt.Wiener(-1), Between(-0.05, 60), math.inf)
    assert law.probability("upper") == pytest.approx(math.expm1(0.1) / math.expm1(120.1), rel=1e-6, abs=0)
    assert law.mean("upper") == pytest.approx(60.05 - 0.05 / math.tanh(0.05), rel=1e-7)


def test_a_rare_passage_after_a_jump():
    """It needs the survivors' density twenty deviations out."""
    law = fpt.passage_law(fpt.Wiener(), Sampled([0, 0.5], [25, 20], "step"), 1)
    assert law.probability() == pytest.approx(2 * special.ndtr(-20), rel=1e-6, abs=0)
    assert law.cdf(0.5) == pytest.approx(special.ndtr(-20 * 2**0.5), rel=1e-6, abs=0)


def test_quantiles_and_moments_of_the_inverse_gaussian():
    law, exact = fpt.passage_law(fpt.Wiener(2.0), 1, math.inf), stats.invgauss(0.5)
    assert exact.logcdf(law.quantile([1e-200, 1e-9, 0.3])) == pytest.approx(np.log([1e-200, 1e-9, 0.3]), abs=1e-7)
    assert exact.sf(law.quantile([0.75, 1 - 2**-50])) == pytest.approx([0.25, 2**-50], rel=1e-6, abs=0)
    assert [law.mean(), law.variance()] == pytest.approx(exact.stats(), rel=1e-8)


def rules_of(process, region, horizon):
    return fpt.passage_law(process, region, horizon)._reader.solution


def test_a_discounted_hit():
    times, masses, _ = rules_of(fpt.Wiener(0.03, 0.2), math.log(1.1), 1).hits()
    assert masses @ np.exp(-0.05 * times) == pytest.approx(0.6679707931559408, abs=1e-9)


def test_a_payoff_over_the_survivors():
    places, masses = rules_of(fpt.Wiener(0.1 - 0.25**2 / 2, 0.25), Between(*np.log([0.8, 1.2])), 0.25).survivors([0])
    assert 100 * math.exp(-0.025) * masses @ np.maximum(np.expm1(places), 0) == pytest.approx(
        2.6387128825397177, abs=1e-8
    )


def test_a_barrier_that_is_watched_on_dates():
    dates = np.linspace(0, 0.2, 51)[1:]
    times = np.append(0, np.column_stack([dates, np.nextafter(dates, 1)]))
    level = Sampled(times, [-math.inf] + [math.log(0.95), -math.inf] * 50, "step")
    process = fpt.Wiener(0.1 - 0.3**2 / 2, Sampled(times, [0.3] + [0, 0.3] * 50, "step"))
    places, masses = rules_of(process, Lower(level), 0.2).survivors([0])
    assert 100 * math.exp(-0.02) * masses @ np.maximum(np.expm1(places), 0) == pytest.approx(
        4.906789035411753, abs=1e-7
    )
