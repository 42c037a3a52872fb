"""Samples by thinning, against known laws, quadratures, martingales and the other engines."""

import math
import os

import numpy as np
import pytest
from scipy import integrate, special, stats

import fpt
from boundaries import Ball, Between, Holder, Implicit, Lower, Sampled, Upper
from fpt._engines.thinning import patch_maker
from tests.checks import assert_within_error, sample_mean, share_of
from tests.engines.thinning.diffusion_laws import LAWS, POSITIVE, mean_by_quadrature, thinned

# A twenty-fifth of the usual number: a path costs up to a hundred steps for each unit of time.
SLOW_PATHS = int(float(os.environ.get("FPT_SLOW_PATHS", 1e7))) // 25
# Each test that takes `size` runs with so many times its paths.
SIZES = pytest.mark.parametrize("size", [1, pytest.param(10, marks=pytest.mark.slow)])
OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)
TIMES = np.linspace(0.0, 2.0, 2001)
NORMALS = np.random.default_rng(0).normal(size=len(TIMES))


def wave(t):
    return 1 + 0.3 * np.sin(3 * t)


@pytest.mark.parametrize("n", [4000, pytest.param(SLOW_PATHS, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", LAWS)
def test_known_laws(name, n):
    law = LAWS[name]
    assert_within_error(thinned(law.process, law.boundary, law.times[-1], n).cdf(law.times), law.cdf)


def test_the_check_rejects_a_wrong_drift(monkeypatch):
    def careless(*arguments, honest=patch_maker.patch_of):
        patch = honest(*arguments)
        patch["drift"] *= 1.25
        return patch

    monkeypatch.setattr(patch_maker, "patch_of", careless)
    law = LAWS["sine_drift"]
    with pytest.raises(AssertionError, match="standard errors"):
        assert_within_error(thinned(law.process, law.boundary, law.times[-1], 4000).cdf(law.times), law.cdf)


@SIZES
def test_wright_and_fisher(size):
    process = fpt.Diffusion(lambda t, x: 2 * x * (1 - x), lambda t, x: np.sqrt(x * (1 - x)), 0.2, (0.0, 1.0))
    result = thinned(process, Between(0.0, 1.0), math.inf, 5000 * size)
    assert_within_error(result.probability("upper"), 0.560945104)
    assert_within_error(result.mean(), 1.093676620)


@SIZES
@pytest.mark.parametrize(
    ("drift", "sigma", "reset", "threshold", "mean"),
    [
        (lambda t, v: (-55 - v + 2 * np.exp((v + 50) / 2)) / 0.02, 6 / 0.02**0.5, -60, -30, 1 / 4.941098827 - 0.002),
        (lambda t, v: (1 + v * v) / 0.01, 5.0, -10, 10, 1 / 34.072025415),
    ],
    ids=["eif", "qif"],
)
def test_intervals_of_neurons(drift, sigma, reset, threshold, mean, size):
    assert_within_error(thinned(fpt.Diffusion(drift, sigma, reset), threshold, math.inf, 3000 * size).mean(), mean)


ROUGH_COEFFICIENTS = {
    "a jump of the drift": (lambda t, x: 0.5 - 1.5 * np.sign(x - 0.1), lambda t, x: 1.0),
    "a kink of the drift": (lambda t, x: 1 - 3 * np.abs(x - 0.3), lambda t, x: 1.0),
    "a jump of sigma": (lambda t, x: -x, lambda t, x: np.where(x > 0.2, 2.0, 0.7)),
    "sigma from a grid": (lambda t, x: -x, lambda t, x: np.interp(x, [-0.4, 0.1, 0.5], [1.5, 0.7, 1.4])),
    "single precision": (lambda t, x: np.sin(x).astype("f4"), lambda t, x: (1 + 0.2 * np.cos(x)).astype("f4")),
    "a push into the wall": (lambda t, x: -1.5 * np.exp(-x * x), lambda t, x: 1.2 + 0.5 * np.sin(2 * x)),
}


@SIZES
@pytest.mark.parametrize("name", ROUGH_COEFFICIENTS)
def test_mean_times_above_a_wall(name, size):
    drift, sigma = ROUGH_COEFFICIENTS[name]
    process = fpt.Reflected(fpt.Diffusion(drift, sigma, 0.0), lower=-0.5)
    mean = thinned(process, 0.75, math.inf, 4000 * size).mean()
    assert_within_error(mean, mean_by_quadrature(drift, sigma, 0.0, -0.5, 0.75))


LINEAR = {
    "a rough input": (fpt.GaussMarkov(-1.0, 1.0, drift=Sampled(TIMES, 5 * NORMALS)), 1.0),
    "a stepped input": (fpt.GaussMarkov(-2.0, 1.0, drift=Sampled(TIMES[::50], NORMALS[::50], "step")), Between(-1, 1)),
    "an input and changing noise": (fpt.GaussMarkov(-1.0, wave, drift=Sampled(TIMES, 5 * NORMALS)), 1.0),
    "recorded noise": (fpt.Wiener(0.3, Sampled(TIMES[::200], 1 + 0.3 * NORMALS[::200])), 1.0),
    "a rough level": (OU, Sampled(TIMES, 1 + 0.01 * np.cumsum(NORMALS))),
    "a stepped level": (OU, Sampled(TIMES[::100], 1 + 0.3 * NORMALS[::100], "step")),
    "all moves": (fpt.GaussMarkov(lambda t: -wave(2 * t), wave, drift=np.cos), Between(-1, wave)),
    "noise that starts late": (fpt.Wiener(0.2, lambda t: np.where(t < 0.2, 0.0, 1.5)), 0.6),
    "a cusp": (OU, Holder(lambda t: 0.8 + 0.6 * abs(t - 0.4) ** 0.5, 0.5, 0.6)),
    "two levels above": (OU, Upper(1.0) & Upper(wave)),
    "a ball": (OU, Ball([0.0], wave)),
    "a union": (OU, Between(-1.0, 0.5) | Between(0.0, 1.0)),
    "an implicit set": (OU, Implicit(lambda t, x: 1 - np.abs(x[:, 0]), 1.0, time_lipschitz=0)),
    "jumps": (fpt.WithJumps(OU, 3.0, stats.laplace(scale=0.3)), wave),
    "jumps over a gap": (fpt.WithJumps(OU, 2.0, 1.0), Between(-2.0, 0.7) | Between(1.0, 2.0)),
    "jumps alone": (fpt.WithJumps(fpt.GaussMarkov(-1.0, 0.0, drift=np.sin), 3.0, stats.expon(scale=0.3)), wave),
}


def assert_same_law(result, other, states=lambda x: x):
    for first, second in ((result.times, other.times), (states(result.states.ravel()), other.states.ravel())):
        rounded = (np.round(np.minimum(sample, 1e9), 6) for sample in (first, second))
        assert stats.ks_2samp(*rounded, method="asymp").pvalue > 1e-4


@SIZES
@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_process_has_the_law_of_the_other_engines(name, size):
    process, boundary = LINEAR[name]
    other = fpt.first_passage(process, boundary, 2.0, 3000 * size, rng=2, n_jobs=1)
    assert other.engine != "thinning"
    assert_same_law(thinned(process, boundary, 2.0, 3000 * size), other)


@SIZES
def test_a_linear_process_in_another_variable(size):
    """X = sinh(Y) wave(t), whose noise depends on both the time and the state."""

    def drift(t, x):
        z = x / wave(t)
        return 0.9 * np.cos(3 * t) * z + wave(t) * (0.5 * z - np.arcsinh(z) * np.sqrt(1 + z * z))

    process = fpt.Diffusion(drift, lambda t, x: np.sqrt(wave(t) ** 2 + x * x), 0.0)
    levels = Between(lambda t: np.arcsinh(-1 / wave(t)), 1.0)
    result = thinned(process, Between(-1.0, lambda t: math.sinh(1.0) * wave(t)), 1.0, 5000 * size)
    other = fpt.first_passage(OU, levels, 1.0, 50_000 * size, rng=2, n_jobs=1)
    assert_same_law(result, other, lambda x: np.arcsinh(x / wave(np.minimum(result.times, 1.0))))


@SIZES
@pytest.mark.parametrize("drift", [np.zeros_like, lambda t: 3 * np.sin(5 * t)], ids=["still", "forced"])
def test_a_wall_under_a_moving_level_has_the_law_of_the_equation(drift, size):
    process = fpt.Reflected(fpt.Diffusion(lambda t, x: drift(t) - x, 1.0, 0.0), lower=0.0)
    times = [0.25, 0.5, 1.0]
    exact = fpt.passage_law(process, wave, 1.0, atol=1e-5).cdf(times)
    assert_within_error(thinned(process, wave, 1.0, 10_000 * size).cdf(times), exact)


@SIZES
@pytest.mark.parametrize("mean", [0.05, 0.25, 0.5, 2.0])
def test_a_square_root_process_from_zero_has_its_transition(mean, size):
    states = thinned(fpt.CIR(1.0, mean, 1.0, 0.0), Upper(math.inf), 0.5, 2000 * size).states
    assert stats.kstest(states, stats.chi2(4 * mean, scale=-math.expm1(-0.5) / 4).cdf).pvalue > 1e-4


@SIZES
def test_a_square_root_process_whose_mean_moves_has_its_transform(size):
    def mean(t):
        return 0.2 + 0.19 * np.sin(60 * t)

    def exponent(t, weight=100.0):
        return weight * math.exp(t - 0.1) / (1 - 0.5 * weight * math.expm1(t - 0.1))

    states = thinned(fpt.CIR(1.0, mean, 1.0, 0.0), Upper(math.inf), 0.1, 2000 * size).states
    exact = math.exp(-integrate.quad(lambda t: mean(t) * exponent(t), 0.0, 0.1)[0])
    assert_within_error(sample_mean(np.exp(-100.0 * states)), exact)


@pytest.mark.parametrize("power", [0.3, 0.5, 0.8])
def test_constant_elasticity_is_absorbed_at_zero(power):
    process = fpt.Diffusion(0.0, lambda t, x: 1.5 * x**power, 1.0, POSITIVE)
    states = thinned(process, Upper(math.inf), 2.0, 4000).states
    exact = stats.gamma.sf(1 / (4 * (1.5 * (1 - power)) ** 2), 0.5 / (1 - power))
    assert_within_error(share_of(states == 0.0), exact)


@SIZES
def test_resets_follow_the_renewal_formula(size):
    """The transform of the passage of a square-root process that reaches 0 is a ratio of Kummer's functions."""
    transform = special.hyp1f1(0.7, 0.5, 2 * 0.1) / special.hyp1f1(0.7, 0.5, 2 * 0.5)
    process = fpt.Resetting(fpt.CIR(1.0, 0.25, 1.0, 0.1), rate=0.7)
    assert_within_error(thinned(process, 0.5, math.inf, 2000 * size).mean(), (1 / transform - 1) / 0.7)


@SIZES
def test_compensated_jumps_leave_a_martingale(size):
    core = fpt.Diffusion(-3 * 0.2, lambda t, x: 0.5 + 0.3 * np.tanh(x + np.sin(4 * t)), 0.0)
    result = thinned(fpt.WithJumps(core, 3.0, stats.expon(scale=0.2)), Between(-0.7, 0.6), 1.0, 20_000 * size)
    assert_within_error(sample_mean(result.states), 0.0)
    assert_within_error(sample_mean(result.states[result.states > 0.6]), 0.8)
    assert result.states.min() == -0.7


@pytest.mark.parametrize(
    ("process", "level", "exact"),
    [
        (fpt.GeometricBrownian(0.0, 1.0, 1.0), 2.0, 0.5),
        (fpt.GeometricBrownian(0.25, 0.5, 1.0), 0.5, 0.5),
        (fpt.CIR(0.0, 0.0, 1.0, 0.5), 2.0, 0.25),
        (fpt.Diffusion(lambda t, x: x, 1.0, 1.0), 0.0, math.erfc(1.0)),
        (fpt.WithJumps(fpt.Diffusion(1.5, 1.0, 3.0), 1.0, np.log), 0.0, 0.353016618),
    ],
)
def test_paths_escape_with_no_horizon(process, level, exact):
    assert_within_error(thinned(process, level, math.inf, 1000).probability(), exact)


FLOWS = {
    "tangent": (fpt.Diffusion(lambda t, x: 1 + x * x, 0.0, 0.0), 10.0, math.atan(10.0)),
    "upstroke": (fpt.Diffusion(lambda t, x: np.exp(x), 0.0, 0.0), 50.0, 1.0),
    "grazing": (fpt.Diffusion(lambda t, x: np.cos(t), 0.0, 0.0), 1 - 1e-6, math.asin(1 - 1e-6)),
    "off a wall": (fpt.Reflected(fpt.Diffusion(lambda t, x: t - 2 - x, 0.0, 0.1), lower=0.0), math.exp(-1), 3.0),
    "off a seam": (fpt.Diffusion(lambda t, x: t - np.where(x > 0, 3, -1), 0.0, -0.2), 0.5, 4.0),
    "at rest": (fpt.Diffusion(0.0, 0.0, 0.0), Sampled([0, 50], [1, -9]), 5.0),
    "only tends to it": (fpt.Diffusion(lambda t, x: 1 - x, 0.0, 0.0), 1.0, math.inf),
}


@pytest.mark.parametrize("name", FLOWS)
def test_a_flow_arrives_on_time(name):
    process, level, time = FLOWS[name]
    assert thinned(process, level, 50.0, 2).times == pytest.approx(time, abs=1e-8)


def test_little_noise_gives_a_normal_time():
    result = thinned(fpt.Diffusion(lambda t, x: 1 + x * x, 1e-4, 0.0), 1.0, 2.0, 500)
    deviation = 1e-4 * math.sqrt(integrate.quad(lambda x: (1 + x * x) ** -3, 0.0, 1.0)[0])
    assert stats.kstest(result.times, stats.norm(math.pi / 4, deviation).cdf).pvalue > 1e-4


@pytest.mark.parametrize("cutoff", [100.0, 1e6])
def test_noise_is_kept_in_a_bottleneck_between_far_levels(cutoff):
    times = thinned(fpt.Diffusion(lambda t, x: 1 + x * x, 0.01, -cutoff), cutoff, 5.0, 300).times
    deviation = 0.01 * math.sqrt(3 * math.pi / 8)
    assert stats.kstest(times, stats.norm(2 * math.atan(cutoff), deviation).cdf).pvalue > 1e-4


def test_a_brief_pulse_is_not_missed():
    process = fpt.Diffusion(lambda t, x: 100.0 * (abs(t - 3.3) < 0.005), lambda t, x: 0.01 + 1e-4 * np.sin(x), 0.0)
    assert thinned(process, Lower(-1.0) & Upper(0.5), 5.0, 50).times == pytest.approx(3.3, abs=2e-3)
