"""Functions of time that are 0/0 somewhere, compute in single precision, or fail past the horizon."""

import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import fpt
from boundaries import Holder
from boundaries._function import TimeFunction
from fpt._tables.knots import knots_of
from fpt._tables.piecewise import evaluate, tabulate
from fpt.finance import BarrierOption, Market, price
from fpt.neuro import LIF

from ..checks import assert_within_error

both_methods = pytest.mark.parametrize("method", ["bridge", "bisect"])
TIMES = np.concatenate([np.geomspace(1e-30, 1, 200), np.linspace(0.01, 1.9, 500)])


def single(t):
    return np.asarray(t, np.float32)


def assert_same_passages(first, second, method, horizon=1.5):
    """Each is a process and a level. The bisection finds the same paths, and the walk the same law."""
    one, other = (fpt.first_passage(*problem, horizon, 2000, method=method, rng=0) for problem in (first, second))
    assert other.hit.mean() > 0.05
    if method == "bisect":
        assert np.isclose(one.times, other.times, rtol=0, atol=1e-4).mean() > 0.98
    else:
        times = horizon * np.array([0.4, 1.0])
        assert_within_error(one.cdf(times), other.cdf(times).value, sigmas=4 * 2**0.5)


REMOVABLE = {
    "product": (lambda t: t * (1 / t - 1 / 30), lambda t: 1 - t / 30),
    "sinc": (lambda t: np.sin(t) / t, lambda t: np.sinc(t / np.pi)),
    "entropy": (lambda t: t * np.log(t), lambda t: special.xlogy(t, t)),
    "later sinc": (lambda t: np.sin(t - 1) / (t - 1), lambda t: np.sinc((t - 1) / np.pi)),
    "python sinc": (lambda t: math.sin(t) / float(t), lambda t: np.sinc(t / np.pi)),
    "later python sinc": (lambda t: math.sin(t - 1) / float(t - 1), lambda t: np.sinc((t - 1) / np.pi)),
    "python entropy": (lambda t: t * math.log(t), lambda t: special.xlogy(t, t)),
    "Nelson-Siegel": (lambda t: (1 - np.exp(-t / 2)) / (t / 2), lambda t: special.exprel(-t / 2)),
    "fast Nelson-Siegel": (lambda t: (1 - np.exp(-1e3 * t)) / (1e3 * t), lambda t: special.exprel(-1e3 * t)),
    "Bernoulli": (lambda t: t / (np.exp(t) - 1), lambda t: 1 / special.exprel(t)),
    "versine": (lambda t: (1 - np.cos(t)) / t**2, lambda t: 0.5 * np.sinc(t / 2 / np.pi) ** 2),
    "transient": (lambda t: np.sin(t) / t + np.exp(-1e6 * t), lambda t: np.sinc(t / np.pi) + np.exp(-1e6 * t)),
    "sign": (lambda t: (t - 1) / abs(t - 1), lambda t: np.where(t < 1, -1.0, 1.0)),
    "vector": (lambda t: [np.sin(t) / t, t], lambda t: np.column_stack([np.sinc(t / np.pi), t])),
}


@pytest.mark.parametrize("name", REMOVABLE)
def test_a_time_at_which_a_formula_is_undefined_gets_the_limit(name):
    formula, exact = REMOVABLE[name]
    function, times = TimeFunction.of(formula, name), np.append(TIMES, [0.0, 1.0])
    np.testing.assert_allclose(function(times), exact(times), rtol=0, atol=1e-10)
    assert len(knots_of([function], 0.0, 2.0)) < 200


@both_methods
@pytest.mark.parametrize("name", ["product", "entropy", "later python sinc", "Nelson-Siegel"])
def test_limits_serve_as_drifts_and_levels(name, method):
    given, exact = ((fpt.Wiener(f), lambda t, f=f: 1 + 0.3 * f(t)) for f in REMOVABLE[name])
    assert_same_passages(given, exact, method, horizon=2.0)


def test_a_holder_curve_gets_its_limit():
    assert Holder(lambda t: np.sin(t) / t, 1.0, 1.0)(0.0) == 1


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        (lambda t: np.sin(t) / t**2, ValueError, "drift is NaN at t=0"),
        (lambda t: 1 / t, ValueError, "drift is inf at t=0"),
        (lambda t: t * np.log(t) / t, ValueError, "drift is NaN at t=0"),
        (lambda t: np.sin(1 / t), ValueError, "drift is NaN at t=0"),
        (lambda t: np.sqrt(t - 1e-3), ValueError, "drift is NaN at t=0"),
        (lambda t: np.sqrt(np.abs(t - 0.5) - 0.01), ValueError, r"drift is NaN at t=0\.(49|5)"),
        (lambda t: 1 / float(t), ZeroDivisionError, "division"),
        (lambda t: math.sqrt(0.5 - t), ValueError, "math domain|nonnegative"),
    ],
)
def test_poles_and_gaps_are_errors(formula, error, message):
    with pytest.raises(error, match=message):
        fpt.first_passage(fpt.Wiener(formula), 1.0, 1.0, 100)


@pytest.mark.parametrize("span", [1e-7, 2e-5, 1e-3])
@pytest.mark.parametrize(
    "formula", [lambda t: np.cos(t) - 1, lambda t: 0.3 * (1 - np.exp(-t)), lambda t: np.log(1 + t * t)]
)
def test_terms_that_cancel_over_a_short_first_span_need_few_pieces(formula, span):
    assert len(knots_of([TimeFunction.of(formula, "drift")], 0.0, span)) < 10_000


def test_a_fine_ripple_is_not_taken_for_rounding():
    def formula(t):
        return 1e-5 * np.sin(1e4 * t) + np.exp(t)

    times, values = np.linspace(0, 1, 1001), np.empty((1, 1001))
    evaluate(tabulate(TimeFunction.of(formula, "level"), 0.0, 1.0), times, values, 0)
    np.testing.assert_allclose(values[0], formula(times), rtol=1e-10)


SMOOTH = {
    "wave": lambda t: 1 + 0.3 * np.sin(3 * t),
    "rise": lambda t: 0.7 * (1 - np.exp(-t)),
    "versine": lambda t: 1 - np.cos(t),
    "root": lambda t: np.sqrt(2 - t),
    "jump": lambda t: np.where(t < 0.3, 1 + t, 2 - t),
    "bump": lambda t: 1 - 0.5 * np.exp(-(((t - 0.6) / 0.03) ** 2)),
    "sinc": lambda t: np.sin(t) / t,
}
ROUNDED = {
    "float32": lambda f: lambda t: f(single(t)),
    "cast back": lambda f: lambda t: single(f(t)).astype(float),
    "rescaled": lambda f: lambda t: 0.1 * (10 * f(single(t))).astype(float),
}


@pytest.mark.parametrize(
    ("name", "way"),
    [(name, way) for name in SMOOTH for way in ROUNDED if way != "rescaled" or name in ("wave", "root")],
)
def test_single_precision_is_followed_by_few_pieces_to_within_its_rounding(name, way):
    function = TimeFunction.of(ROUNDED[way](SMOOTH[name]), name)
    np.testing.assert_allclose(function(TIMES), SMOOTH[name](TIMES), rtol=0, atol=3e-6)
    assert len(knots_of([function], 0.0, 1.9)) < 2000


def test_a_smoothed_value_depends_on_its_time_alone():
    function = TimeFunction.of(ROUNDED["cast back"](SMOOTH["jump"]), "level")
    assert function(TIMES)[::25].tolist() == [function.at(t) for t in TIMES[::25]]


def test_smoothing_hides_no_notch():
    function = TimeFunction.of(lambda t: single(1 + t - 1e-4 * (np.abs(t - 0.3) < 1e-9)), "level")
    np.testing.assert_allclose(function(np.array([0.3, 0.3 + 2e-9])), [1.2999, 1.3], rtol=1e-6)


@pytest.mark.parametrize(
    "formula",
    [SMOOTH["rise"], SMOOTH["versine"], SMOOTH["bump"], lambda t: np.floor(999 * t), lambda t: 1e6 + np.sin(1e5 * t)],
)
def test_double_precision_is_left_as_it_is(formula):
    np.testing.assert_array_equal(TimeFunction.of(formula, "level")(TIMES), formula(TIMES))


@both_methods
@pytest.mark.parametrize("way", ["float32", "cast back"])
def test_a_barrier_in_single_precision_has_the_law_of_its_line(way, method):
    result = fpt.first_passage(fpt.Wiener(), ROUNDED[way](lambda t: 1 + 0.3 * t), 2.0, 20_000, method=method, rng=0)
    assert_within_error(result.cdf(2.0), stats.norm.sf(1.6 / 2**0.5) + math.exp(-0.6) * stats.norm.sf(0.4 / 2**0.5))


@both_methods
def test_coefficients_in_single_precision(method):
    def problem(wave):
        return fpt.OrnsteinUhlenbeck(wave, wave, wave), wave

    assert_same_passages(problem(ROUNDED["float32"](SMOOTH["wave"])), problem(SMOOTH["wave"]), method)


@pytest.mark.parametrize(
    ("given", "exact"), [REMOVABLE["Nelson-Siegel"], (ROUNDED["float32"](SMOOTH["wave"]), SMOOTH["wave"])]
)
def test_markets_and_cells_take_such_functions(given, exact):
    def value(f):
        option = BarrierOption("call", 100, 1.0, lower=lambda t: 80 * f(t))
        return price(option, Market(100, lambda t: 0.03 * f(t), lambda t: 0.2 * f(t)), n=4096, rng=0)

    def counts(f):
        return LIF(0.2, lambda t: 1 + 0.1 * f(t), 0, lambda t: 1.5 * f(t), f).spike_trains(1.0, 300, rng=0).counts

    assert_within_error(value(given), value(exact).value, sigmas=4 * 2**0.5)
    assert stats.ttest_ind(counts(given), counts(exact)).pvalue > 1e-4


def test_a_process_in_single_precision_can_be_pickled():
    function = pickle.loads(pickle.dumps(TimeFunction.of(single, "drift")))
    assert len(knots_of([function], 0.0, 1.0)) < 2000


ENDING = {
    "root": (lambda t: np.sqrt(1.5 - t), lambda t: np.sqrt(np.maximum(1.5 - t, 0))),
    "python root": (lambda t: math.sqrt(1.5 - t), lambda t: np.sqrt(np.maximum(1.5 - t, 0))),
    "sigmoid": (
        lambda t: np.exp(1e3 * (t - 0.8)) / (1 + np.exp(1e3 * (t - 0.8))),
        lambda t: special.expit(1e3 * (t - 0.8)),
    ),
    "python sigmoid": (lambda t: 1 / (1 + math.exp(1e3 * (t - 0.8))), lambda t: special.expit(1e3 * (0.8 - t))),
    "entropy": (lambda t: (1.5 - t) * np.log(1.5 - t), lambda t: special.xlogy(np.abs(1.5 - t), np.abs(1.5 - t))),
}


@both_methods
@pytest.mark.parametrize("name", ENDING)
def test_a_function_need_not_exist_past_the_horizon(name, method):
    given, exact = ((fpt.OrnsteinUhlenbeck(1.0, 1.0, f), lambda t, f=f: 1 + 0.3 * f(t)) for f in ENDING[name])
    assert_same_passages(given, exact, method)


@pytest.mark.parametrize("name", ENDING)
def test_nor_past_an_expiry_or_the_end_of_a_train(name):
    def value(f):
        option = BarrierOption("call", 100, 1.5, lower=lambda t: 80 + f(t))
        return price(option, Market(100, 0.03, lambda t: 0.2 + 0.05 * f(t)), n=4096, rng=0)

    def counts(f):
        return LIF(0.2, lambda t: 1 + 0.1 * f(t), 0, lambda t: 1 + f(t), 0.5).spike_trains(1.5, 300, rng=0).counts

    given, exact = ENDING[name]
    assert_within_error(value(given), value(exact).value, sigmas=4 * 2**0.5)
    assert stats.ttest_ind(counts(given), counts(exact)).pvalue > 1e-4
