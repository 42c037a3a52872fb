"""Functions of time, Hölder curves, and curves of the user's own."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import fpt
from boundaries import Ball, Curve, Holder, Sampled, Upper, check_curve
from tests.checks import assert_within_error
from tests.engines.known_laws import cusp
from tests.exact import line_cdf, pde_cdf
from tests.same_path import WEIERSTRASS, weierstrass

METHODS = pytest.mark.parametrize("method", ["bisect", "bridge"])


class Rising:
    """Follows the interface without inheriting from it."""

    def __call__(self, t):
        return 0.5 + t

    def bounds(self, start, end, at_start, at_end):
        return at_start, at_end


class Overconfident(Curve):
    def __call__(self, t):
        return 1 + 0.5 * np.sin(20 * t)

    def bounds(self, start, end, at_start, at_end):
        return at_start, at_start


class Vague(Overconfident):
    def bounds(self, start, end, at_start, at_end):
        return np.zeros_like(start), np.full_like(start, 2.0)


@given(exponent=st.floats(0.05, 1), tip=st.floats(0, 1), start=st.floats(0, 0.99), halvings=st.floats(0, 30))
def test_holder_bounds_hold_the_worst_curves(exponent, tip, start, halvings):
    width = (1 - start) * 2**-halvings
    times = np.sort(start + width * np.append(np.linspace(0, 1, 501), tip))
    for sign in (-1, 1):
        curve = Holder(lambda t, sign=sign: sign * 3 * np.abs(t - (start + width * tip)) ** exponent, exponent, 3.0)
        values = curve(times)
        low, high = curve.bounds(times[:1], times[-1:], values[:1], values[-1:])
        assert low - 1e-12 <= values.min() and values.max() <= high + 1e-12


def test_holder_bounds_are_reached():
    assert Holder(cusp, 0.5, 0.6).bounds(*np.array([[0.3], [0.5], [cusp(0.3)], [cusp(0.5)]]))[0] == pytest.approx(0.8)


@pytest.mark.parametrize("curve", [Holder(cusp, 0.5, 0.6), WEIERSTRASS, Rising()])
def test_honest_curves_pass_the_contract(curve):
    check_curve(curve)


@pytest.mark.parametrize(
    ("curve", "words"),
    [(Overconfident(), "outside its bounds"), (Vague(), "do not close in"), (Holder(cusp, 1, 0.01), "contradicted")],
)
def test_faulty_curves_fail_the_contract(curve, words):
    with pytest.raises(ValueError, match=words):
        check_curve(curve)


@METHODS
def test_a_curve_of_your_own_gives_a_certified_law(method):
    result = fpt.first_passage(fpt.Wiener(), Rising(), 1.0, 10_000, method=method, rng=1)
    assert_within_error(result.cdf(1.0), line_cdf(1.0, 0.5, -1.0))
    assert result.certified


@METHODS
@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (Holder(weierstrass, 0.3, 0.01), "Hölder constant 0.01 .* is contradicted"),
        (Holder(lambda t: np.where(t < 0.3, 1.0, 0.5), 0.5, 5.0), "contradicted.*at least"),
        (Overconfident(), "gives the bounds"),
    ],
)
def test_the_search_refuses_a_curve_that_its_points_contradict(curve, words, method):
    with pytest.raises(ValueError, match=words):
        fpt.first_passage(fpt.Wiener(), curve, 1.0, 1000, method=method, rng=1)


def test_a_rough_curve_has_the_law_of_its_fine_recording():
    """Six terms are smooth at the step of the recording, which the walk follows by other means."""

    def level(t):
        return 0.8 + 0.05 * sum(4 ** (-0.3 * k) * np.cos(np.pi * 4**k * t) for k in range(6))

    times = np.linspace(0, 1, 2**16 + 1)
    recorded = fpt.first_passage(fpt.Wiener(), Sampled(times, level(times)), 1.0, 100_000, rng=2).cdf(1.0)
    declared = fpt.first_passage(fpt.Wiener(), Holder(level, 0.3, WEIERSTRASS.constant), 1.0, 1500, tol=1e-3, rng=1)
    assert_within_error(declared.cdf(1.0), recorded.value)


def test_the_default_tolerance_is_coarser_under_a_rough_curve():
    assert fpt.first_passage(fpt.Wiener(), WEIERSTRASS, 1.0, 1).tol == pytest.approx(1e-5, rel=0.5)


@METHODS
def test_only_probed_functions_make_a_result_an_estimate(method):
    recording = Sampled([0, 1], [1, 2])
    problems = [(1.0, 1.0), (recording, recording), (1.0, Holder(cusp, 0.5, 0.6)), (1.0, cusp), (cusp, 1.0)]
    results = [fpt.first_passage(fpt.Wiener(drift), level, 1.0, 10, method=method) for drift, level in problems]
    assert [result.certified for result in results] == [True, True, True, False, False]


def needs_an_array(t):
    return np.stack([t, np.ones_like(t)], axis=1) @ [1, 0.5]


def changes_its_argument(t):
    t += 0.5
    return t


@pytest.mark.parametrize(
    "level",
    [
        lambda t: 0.5 + math.fabs(t),
        lambda t: 0.5 + max(t, 0),
        lambda t: 0.5 + np.atleast_1d(t),
        lambda t: np.array([0.5 + s for s in t]),
        lambda t: 0.5 - t + np.sum([t, t]),
        needs_an_array,
        changes_its_argument,
        np.polynomial.Polynomial([0.5, 1]),
        np.vectorize(lambda t: 0.5 + t),
        CubicSpline([0, 1], [0.5, 1.5]),
    ],
)
def test_every_way_to_write_a_level_gives_the_same_passages(level):
    plain, given = (fpt.first_passage(fpt.Wiener(), b, 1.0, 50, method="bisect", rng=1) for b in (Rising(), level))
    np.testing.assert_allclose(given.times, plain.times, atol=1e-8)


@pytest.mark.parametrize(
    "center",
    [
        lambda t: [t, 1],
        lambda t: np.array([t, 1 + 0 * t]),
        lambda t: np.column_stack([t, 1 + 0 * t]),
        lambda t: np.stack([t, 1 + 0 * t], axis=-1),
        [lambda t: t, 1],
        Sampled([0, 1], [[0, 1], [1, 1]]),
    ],
)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_every_way_to_write_a_vector_gives_the_same_values(center, count):
    times = np.linspace(0.25, 1, count)
    np.testing.assert_allclose(Ball(center, 5).clearance(times, np.zeros((count, 2))), 5 - np.hypot(times, 1))


@pytest.mark.parametrize(
    ("method", "k"),
    [
        ("bridge", 10**6),
        pytest.param("bridge", 10**7, marks=pytest.mark.slow),
        pytest.param("bisect", 10**7, marks=pytest.mark.slow),
    ],
)
def test_millions_of_samples(method, k):
    """A line, but for one sample that reaches far down."""
    times = np.linspace(0, 1, k + 1)
    values = 0.5 + times
    values[9 * k // 10] = -50.0
    result = fpt.first_passage(fpt.Wiener(), Sampled(times, values), 1.0, 5000, method=method, rng=1)
    assert_within_error(result.cdf([0.3, 0.89]), line_cdf([0.3, 0.89], 0.5, -1.0))
    assert result.times.max() < 0.9


@pytest.mark.slow
@METHODS
def test_a_million_samples_under_a_changing_process(method):
    times = np.linspace(0, 1, 1_000_001)
    process = fpt.GaussMarkov(-2.0, Sampled(times, 1 + times), Sampled(times, np.sin(9 * times), "step"))
    result = fpt.first_passage(process, Sampled(times, 1 - times**2), 1.0, 5000, method=method, rng=1)
    coefficients = {"alpha": -2.0, "sigma": lambda t: 1 + t, "drift": lambda t: np.sin(9 * t)}
    assert_within_error(result.cdf(0.7), pde_cdf(0.7, upper=lambda t: 1 - t * t, lower=-6, **coefficients))


class Millivolts(np.ndarray):
    units = "mV"


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Holder(cusp, 0, 1), ValueError, "exponent"),
        (lambda: Holder(cusp, 1.5, 1), ValueError, "exponent"),
        (lambda: Holder(cusp, 0.5, -1), ValueError, "constant"),
        (lambda: Holder(1.0, 0.5, 1), TypeError, "callable"),
        (lambda: Upper("1"), TypeError, "level"),
        (lambda: Upper(lambda t: None), TypeError, "level must return real numbers"),
        (lambda: Upper(lambda t: 1j), TypeError, "real numbers"),
        (lambda: Upper(lambda t: [1, 2]), ValueError, "one number at each time"),
        (lambda: Upper(lambda t: t.missing), AttributeError, "missing"),
        (lambda: Upper(np.array(1.0).view(Millivolts)), TypeError, "units"),
        (lambda: Upper(lambda t: np.array(1 + t).view(Millivolts)), TypeError, "units"),
        (lambda: Sampled([0, 1], [0, np.array(1.0).view(Millivolts)]), TypeError, "units"),
        (lambda: fpt.first_passage(fpt.Wiener(), Sampled([0, 1], [1, 1]), 2.0), ValueError, "sampled up to t=1"),
        (lambda: fpt.first_passage(fpt.Wiener(Sampled([1, 2], [1, 1])), 1, 2.0), ValueError, "drift is sampled from"),
    ],
)
def test_bad_arguments(make, error, words):
    with pytest.raises(error, match=words):
        make()
