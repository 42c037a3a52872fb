"""Small noise around a nonlinear orbit."""

import math
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import quad

import fpt
from boundaries import Lower, Sampled

from .basis.basis_cases import Case

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")

T = np.linspace(0.0, 4.0, 9)


def logistic(t, x):
    return x * (1 - x)


def van_der_pol(t, x):
    return np.array([x[1], (1 - x[0] ** 2) * x[1] - x[0]])


def van_der_pol_jacobian(t, x):
    return [[0.0, 1.0], [-1 - 2 * x[0] * x[1], 1 - x[0] ** 2]]


def moments(process, t):
    basis = fpt.SchauderBasis(process, t[-1], 0)
    return basis.mean(t), basis.conditional_covariance(t, times=[0.0])


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_logistic_growth_has_its_closed_form_in_any_unit(unit):
    def orbit(t):
        return 1 / (1 + 9 * np.exp(-t))

    process = fpt.linearize(lambda t, x: x * (1 - x / unit), lambda t, x: 0.1 * x, 0.1 * unit, 4.0)
    mean, variance = moments(process, T)
    # The flow of a scalar equation is the ratio of its speeds.
    expected = [logistic(t, orbit(t)) ** 2 * quad(lambda s: (0.1 / (1 - orbit(s))) ** 2, 0, t)[0] for t in T]
    assert_allclose(process.orbit(T) / unit, orbit(T), rtol=1e-9)
    assert_allclose(mean / unit, orbit(T), rtol=1e-8)
    assert_allclose(variance / unit**2, expected, rtol=1e-7)


def test_a_linear_field_with_a_jump_comes_back_unchanged():
    alpha, sigma = np.array([[-1.0, 2.0], [0.0, -0.5]]), [[0.0], [1.0]]

    def drive(t):
        return np.array([np.sin(t), float(t >= 1.3)])

    process = fpt.linearize(lambda t, x: alpha @ x + drive(t), sigma, [1.0, 0.0], 4.0)
    mean, covariance = Case("linear", process, alpha, sigma, drive, jumps=(1.3,)).law(T[-1:])
    assert_allclose(process.alpha, alpha, atol=1e-10)
    assert_allclose(moments(process, T)[0][-1], mean, atol=1e-8)
    assert_allclose(moments(process, T)[1][-1], covariance, atol=1e-8)


def test_differences_agree_with_the_jacobian_and_the_result_can_be_pickled():
    process = pickle.loads(pickle.dumps(fpt.linearize(lambda t, x: van_der_pol(t, x), 0.1, [2.0, 0.0], 4.0)))
    exact = fpt.linearize(van_der_pol, 0.1, [2.0, 0.0], 4.0, van_der_pol_jacobian)
    assert_allclose(process.alpha(T), [van_der_pol_jacobian(0, x) for x in process.orbit(T)], atol=1e-8)
    assert_allclose(moments(process, T)[1], moments(exact, T)[1], atol=1e-9)


def test_at_a_fixed_point_the_process_is_ornstein_uhlenbeck():
    mean, variance = moments(fpt.linearize(lambda t, x: -2 * math.sin(x), 0.2, 0.0, 4.0), T)
    assert_allclose(mean, 0.0, atol=1e-14)
    assert_allclose(variance, 0.01 * (1 - np.exp(-4 * T)), rtol=1e-8)


@pytest.mark.parametrize(
    "sigma",
    [lambda t, x: t, lambda t: t, np.abs, Sampled([0, 4], [0, 4]), [0.0, lambda t: t]],
    ids=["of the state", "of time", "ufunc", "recorded", "list"],
)
def test_sigma_may_depend_on_time_alone(sigma):
    assert_allclose(moments(fpt.linearize(lambda t, x: [1, 1], sigma, [0, 0], 4.0), T)[1][:, 1, 1], T**3 / 3)


@pytest.mark.parametrize(
    "jacobian", [lambda t, x: np.transpose(van_der_pol_jacobian(t, x)), lambda t, x: [[0, 1], [-1, 1 - x[0] ** 2]]]
)
def test_a_wrong_jacobian_warns(jacobian):
    with pytest.warns(fpt.AccuracyWarning, match="differences of the field give") as caught:
        fpt.linearize(van_der_pol, 0.1, [2.0, 0.0], 4.0, jacobian)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("jacobian", [None, lambda t, x: 0.0])
@pytest.mark.parametrize("speed", [2.0, 1.01])
def test_a_field_that_jumps_in_the_state_warns(speed, jacobian):
    with pytest.warns(fpt.AccuracyWarning, match="field jumps where the orbit is at t=0.7,"):
        fpt.linearize(lambda t, x: 1.0 if x < 0.7 else speed, 0.01, 0.0, 2.0, jacobian)


@pytest.mark.parametrize(
    ("field", "jacobian", "x0"),
    [
        (lambda t, x: 1 - abs(x), lambda t, x: -np.sign(x), -0.5),
        (lambda t, x: 2 + np.tanh(1e4 * x), None, -0.5),
        (lambda t, x: np.sin(x), lambda t, x: np.cos(x), math.pi),
        (lambda t, x: -math.sqrt(x) * x, lambda t, x: -1.5 * math.sqrt(x), 0.0),
    ],
    ids=["kink", "steep", "rounded fixed point", "edge of the domain"],
)
def test_a_continuous_field_with_its_own_jacobian_does_not_warn(field, jacobian, x0):
    assert np.isfinite(moments(fpt.linearize(field, 0.1, x0, 4.0, jacobian), T)).all()


@numba.njit
def simulated_passages(noise, n, rng):
    """When the oscillator's position first falls to zero, by Heun's method. The position is smooth."""
    times, step = np.full(n, np.inf), 0.005
    for path in range(n):
        x, v = 2.0, 0.0
        for k in range(800):
            kick, force = noise * math.sqrt(step) * rng.standard_normal(), (1 - x * x) * v - x
            ahead, faster = x + step * v, v + step * force + kick
            moved = x + 0.5 * step * (v + faster)
            if moved <= 0:
                times[path] = step * (k + x / (x - moved))
                break
            x, v = moved, v + 0.5 * step * (force + (1 - ahead * ahead) * faster - ahead) + kick
    return times


def test_passage_law_approaches_that_of_the_nonlinear_oscillator():
    comparisons = []
    for noise in (0.6, 0.2, 0.02):
        process = fpt.linearize(van_der_pol, [0.0, noise], [2.0, 0.0], 4.0, van_der_pol_jacobian)
        result = fpt.first_passage(process, Lower(0.0, component=0), horizon=4.0, n=20_000, tol=1e-5, rng=1)
        comparisons.append(stats.ks_2samp(result.times, simulated_passages(noise, 20_000, np.random.default_rng(2))))
    large, medium, small = comparisons
    assert large.statistic > 1.5 * medium.statistic > 2.25 * small.statistic
    assert large.pvalue < 1e-10
    assert small.pvalue > 1e-3


def test_a_longer_horizon_is_refused():
    with pytest.raises(ValueError, match="longer horizon"):
        fpt.first_passage(fpt.linearize(logistic, 0.01, 0.1, 1.0), 0.9, horizon=2.0, n=10, rng=0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"field": 1.0}, TypeError, "field must be a function"),
        ({"field": lambda x: x}, TypeError, r"function of \(t, x\)"),
        ({"field": lambda t, x: [x, x]}, ValueError, "field must return shape"),
        ({"field": lambda t, x: np.nan}, ValueError, "field"),
        ({"field": lambda t, x: 20 * x * x}, ValueError, "blows up"),
        ({"jacobian": lambda t, x: np.eye(2)}, ValueError, "jacobian must return shape"),
        ({"sigma": -1.0}, ValueError, "sigma must not be negative"),
        ({"sigma": [1.0, 1.0]}, ValueError, "dimensions disagree"),
        ({"sigma": lambda t, x: 1.0 if t < 0.5 else np.nan}, ValueError, "sigma is not finite"),
        ({"x0": [[0.1]]}, ValueError, "x0 must be"),
        ({"horizon": np.inf}, ValueError, "horizon"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        fpt.linearize(**{"field": logistic, "sigma": 0.1, "x0": 0.1, "horizon": 1.0} | arguments)


def scalar_sinc(t, x):
    return math.sin(t) / float(t) - x


@pytest.mark.parametrize(
    ("field", "sound", "x0"),
    [
        (lambda t, x: np.sin(t) / t - x, lambda t, x: np.sinc(t / np.pi) - x, 0.5),
        (scalar_sinc, lambda t, x: np.sinc(t / np.pi) - x, 0.5),
        (lambda t, x: np.sin(t - 1) / (t - 1) - x, lambda t, x: np.sinc((t - 1) / np.pi) - x, 0.5),
        (lambda t, x: 1 - x * (1 - np.exp(-t)) / t, lambda t, x: 1 - x * special.exprel(-t), 0.0),
        pytest.param(
            lambda t, x: [x[1], (np.cos(t * x[0]) - 1) / t**2],
            lambda t, x: [x[1], -0.5 * (x[0] * np.sinc(t * x[0] / (2 * np.pi))) ** 2],
            [1.0, 0.5],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["at the start", "in Python's floats", "later", "with cancellation", "twice over, by the state"],
)
def test_a_field_that_is_zero_over_zero_gets_its_limit(field, sound, x0):
    process, expected = (fpt.linearize(f, 0.1, x0, 2.0) for f in (field, sound))
    t = np.array([0.0, 1e-9, 1e-3, 0.5, 1.0, 2.0])
    assert_allclose(process.orbit(t), expected.orbit(t), atol=1e-9)
    assert_allclose(process._coefficients.alpha(t), expected._coefficients.alpha(t), atol=1e-6)


def test_sigma_and_the_jacobian_may_be_zero_over_zero_too():
    def rate(t, x):
        return (1 - np.exp(-t)) / t

    process, t = fpt.linearize(lambda t, x: rate(t, x) * x, rate, 1.0, 2.0, jacobian=rate), np.array([0, 1e-12, 1])
    assert_allclose([process.alpha(t), process.sigma(t)], [special.exprel(-t)] * 2, rtol=1e-9)


@pytest.mark.parametrize(
    "field", [lambda t, x: t / t**2, lambda t, x: np.sin(x) / x, lambda t, x: np.sqrt((t - 0.5) * (t - 0.6))]
)
def test_a_pole_or_a_gap_in_the_field_is_refused(field):
    with pytest.raises(ValueError, match=r"field"):
        fpt.linearize(field, 0.1, 0.0, 1.0)


SECOND = np.timedelta64(1, "s")


@pytest.mark.parametrize(
    "change",
    [
        {"horizon": SECOND},
        {"x0": SECOND},
        {"sigma": SECOND},
        {"sigma": lambda t, x: 1.0 if t < 0.5 else SECOND},
        {"field": lambda t, x: SECOND},
        {"field": lambda t, x: 1.0 if t < 0.5 else SECOND},
        {"jacobian": lambda t, x: 0.0 if t < 0.5 else 0 * SECOND},
        {},
    ],
)
def test_no_unit_is_dropped(change):
    arguments = {"field": lambda t, x: 1.0, "sigma": 0.1, "x0": 0.0, "horizon": 1.0} | change
    with pytest.raises(TypeError, match=rf"^{next(iter(change), 't')}\b"):
        fpt.linearize(**arguments).orbit(SECOND)
