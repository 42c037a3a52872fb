"""Densities and probabilities, against published values, textbook series, closed forms and one another."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import fpt
from boundaries import Between, Sampled
from fpt._engines.trials.outcomes import LOWER, NO_LOWER, NO_RESPONSE, NO_UPPER, UPPER
from fpt.decision import DDM

from ..exact import gauss_panels
from .textbook import log_density, upper_probability

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")
BOTH = [["lower"], ["upper"]]
# So small a leak changes no digit, and sends a model to the law.
NO_LEAK = 1e-14
ROUTES = pytest.mark.parametrize("leak", [0.0, NO_LEAK], ids=["series", "law"])
RATCLIFF = {"drift_sd": 0.8, "start_width": 0.4, "nondecision": 0.3, "nondecision_width": 0.2}
LAPSES = {"lapse": 0.1, "lapse_window": 2.0}


def collapsing(t):
    return 1.2 * np.exp(-0.9 * t)


@ROUTES
def test_density_ratcliff(leak):
    # By Talbot's inversion of the averaged Laplace transform, in high precision.
    exact = [
        [1.9301388810034817e-11, 0.3040531578811713, 0.13721226471423795, 3.2076091869539157e-08],
        [7.632143757761925e-11, 1.4341871724866104, 0.4638820868362533, 4.4035379356266904e-08],
    ]
    model = DDM(1.5, (0.0, 1.2), 0.6, 0.3, leak=leak, drift_sd=1.0, start_width=0.3, nondecision_width=0.2)
    np.testing.assert_allclose(model.pdf([0.205, 0.35, 0.8, 5.0], BOTH), exact, rtol=1e-7)


MODELS = {
    "plain": DDM(1.0, 0.8, 0.2, 0.3),
    "lapses": DDM(-2.0, (-0.5, 1.0), nondecision=0.3, **LAPSES),
    "only lapses": DDM(1.0, 0.8, lapse=1.0, lapse_window=2.0),
    "Ratcliff": DDM(1.0, 0.7, 0.1, **RATCLIFF, **LAPSES),
    "starts from bound to bound": DDM(1.0, 0.7, start_width=1.4, nondecision=0.3, nondecision_width=0.2),
    "leak": DDM(1.0, 0.6, leak=2.0, nondecision=0.3, **LAPSES),
    "runaway": DDM(0.5, (-0.7, 1.1), leak=-3.0, sigma=1.2),
    "collapse": DDM(1.0, collapsing, leak=2.0, nondecision=0.3, **LAPSES),
    "bounds that meet": DDM(0.5, lambda t: 1 - t / 2),
    "moving drift": DDM(lambda t: 2 * np.sin(5 * t), (-0.6, collapsing), 0.1),
    "Ratcliff, leak and collapse": DDM(1.0, lambda t: 0.4 + 0.4 * np.exp(-t), 0.1, leak=1.0, **RATCLIFF, **LAPSES),
    "jump": DDM(0.3, Sampled([0, 0.4], [1.0, 0.5], "step"), nondecision=0.3, nondecision_width=0.2),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_density_integrates_to_one_and_to_its_cdf(model):
    # The panels are graded after each time at which some density starts or has a kink.
    graded = np.add.outer([0.0, 0.2, 0.3, 0.4, 0.6, 0.8], np.append(0, 0.1 * 0.25 ** np.arange(8)))
    times, weights = gauss_panels(np.unique(np.append(graded, [1, 1.3, 1.6, 1.8, 2, 3, 5, 8, 14, 24]).round(12)), 12)
    masses = model.pdf(times, BOTH) * weights
    assert masses.sum() == pytest.approx(1, abs=1e-7)
    ends = np.array([0.3, 0.6, 1.0, 3.0, np.inf])
    integrals = masses @ (times[:, None] < ends)
    np.testing.assert_allclose(model.cdf(ends, BOTH), integrals, atol=2e-7)
    np.testing.assert_allclose(model.sf(ends), 1 - integrals.sum(axis=0), atol=2e-7)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    log_time=st.floats(-8, 6),
    push=st.floats(-40, 40),
    share=st.floats(1e-4, 1 - 1e-4),
    log_width=st.floats(-3, 3),
    log_sigma=st.floats(-3, 3),
    is_upper=st.booleans(),
)
def test_the_series_has_its_digits_at_any_time_and_scale(log_time, push, share, log_width, log_sigma, is_upper):
    width, sigma = 10**log_width, 10**log_sigma
    t, drift = 10**log_time * (width / sigma) ** 2, push * sigma**2 / width
    model = DDM(drift, (0.0, width), share * width, sigma=sigma)
    exact = log_density(t, is_upper, drift, 0.0, width, share * width, sigma)
    assert model.logpdf(t, is_upper) == pytest.approx(exact, rel=1e-11, abs=1e-10)
    assert model.cdf(t, [0, 1]).sum() + model.sf(t) == pytest.approx(1, abs=1e-8)
    upper = special.exprel(-2 * push * share) * share / special.exprel(-2 * push)
    assert model.cdf(np.inf, "upper") == pytest.approx(upper, rel=1e-8, abs=0)


@pytest.mark.parametrize("t", [1e-4, 0.01, 0.4, 3.0, 60.0])
@pytest.mark.parametrize("is_upper", [False, True])
def test_each_variability_is_the_mean_of_the_plain_density(is_upper, t):
    def assert_is_mean(spreads, plain, nodes, weights):
        exact = special.logsumexp([plain(x) for x in nodes], b=weights)
        assert DDM(3.0, (-1.0, 0.8), 0.1, **spreads).logpdf(t, is_upper) == pytest.approx(exact, rel=1e-9, abs=1e-9)

    drifts, weights = gauss_panels(np.linspace(-4, 10, 29))
    weights *= stats.norm.pdf(drifts, 3, 0.5)
    assert_is_mean({"drift_sd": 0.5}, lambda v: log_density(t, is_upper, v, -1, 0.8, 0.1), drifts, weights)
    graded = np.append(0.5 * 0.5 ** np.arange(16), 0)
    shares, weights = gauss_panels(np.unique([graded, 1 - graded]))
    assert_is_mean({"start_width": 1.0}, lambda x: log_density(t, is_upper, 3, -1, 0.8, x), shares - 0.4, weights)
    delays, length = {"nondecision": 0.25, "nondecision_width": 0.5}, min(t, 0.5)
    assert_is_mean(
        delays, lambda s: log_density(s, is_upper, 3, -1, 0.8, 0.1), t - length * shares, 2 * length * weights
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-30, 30), st.floats(0, 5), st.floats(0, 1), st.floats(-7, 1), st.floats(-1, 2))
def test_many_times_at_once_have_the_densities_of_each_alone(drift, drift_sd, share, log_width, log_last):
    width, times = 10**log_width, np.append(np.geomspace(1e-4, 10**log_last, 60), [-1, np.inf])
    arguments = {"drift_sd": drift_sd, "start_width": 1.4 * share, "nondecision_width": width}
    shared, apart = (DDM(own, 0.8, 0.1, width / 2, **arguments) for own in (drift, np.full(len(times), drift)))
    np.testing.assert_allclose(shared.logpdf(times, BOTH), apart.logpdf(times, BOTH), rtol=1e-11, atol=1e-8)


@pytest.mark.parametrize(
    "spreads",
    [{}, {"drift_sd": 0.3}, {"start_width": 1.0}, {"nondecision": 0.2, "nondecision_width": 0.4}, LAPSES],
    ids=str,
)
def test_the_law_agrees_with_the_series_far_into_both_tails(spreads):
    times, outcomes = np.meshgrid([1e-4, 0.01, 0.3, 0.5, 2.0, 50.0], np.arange(NO_LOWER, UPPER + 3))
    models = (DDM(3.0, (-1.0, 0.8), 0.1, leak=leak, **spreads) for leak in (0.0, NO_LEAK))
    series, law = (model._log_likelihoods(times.ravel(), outcomes.ravel()) for model in models)
    assert np.isfinite(series).all()
    np.testing.assert_allclose(law, series, rtol=1e-7, atol=1e-6)


@ROUTES
@pytest.mark.parametrize("width", [1e-300, 1e-17, 1e-12, 1e-6])
def test_a_variability_that_tends_to_zero_changes_nothing(width, leak):
    model = DDM(1.0, 1.0, 0.0, 0.3, leak=leak, drift_sd=width, start_width=width, nondecision_width=width)
    assert model.logpdf(1.0, "upper") == pytest.approx(log_density(0.7, True, 1.0, -1.0, 1.0), abs=1e-8)


def test_a_late_response_is_explained_by_a_drift_far_from_the_mean():
    series, law = (DDM(6.0, 0.5, leak=leak, drift_sd=0.5).logpdf(20.0, "lower") for leak in (0.0, NO_LEAK))
    assert law == pytest.approx(series, abs=1e-5)


def test_a_choice_probability_over_a_wide_range_of_drifts():
    exact = integrate.quad(lambda v: stats.norm.pdf(v, 1, 4) * special.expit(2 * v), -40, 40, points=[0], epsabs=1e-12)
    for leak in (0.0, NO_LEAK):
        assert DDM(1.0, 1.0, leak=leak, drift_sd=4.0).cdf(np.inf, "upper") == pytest.approx(exact[0], abs=1e-7)


@pytest.mark.parametrize("leak", [-5.0, 0.5, 12.0])
def test_the_probability_of_a_choice_with_a_leak(leak):
    exact = upper_probability(0.7, -0.6, 0.9, 0.2, 1.1, leak)
    model = DDM(0.7, (-0.6, 0.9), 0.2, sigma=1.1, leak=leak)
    np.testing.assert_allclose(model.cdf(np.inf, [0, 1]), [1 - exact, exact], rtol=1e-8)


def test_bounds_that_move_together_are_a_drift():
    times = np.array([1e-3, 0.1, 1.0, 20.0])
    moving = DDM(0.5, (lambda t: -1 - 1.5 * t, lambda t: 0.6 - 1.5 * t)).logpdf(times, BOTH)
    exact = [[log_density(t, face, 2.0, -1.0, 0.6) for t in times] for face in (0, 1)]
    np.testing.assert_allclose(moving, exact, rtol=1e-8, atol=1e-7)


def test_it_is_the_law_of_the_passage_after_the_non_decision_time():
    times = np.array([1e-3, 0.1, 0.7, 4.0])
    law = fpt.passage_law(fpt.GaussMarkov(-2.0, 0.9, np.cos, 0.1), Between(lambda t: -collapsing(t), collapsing), 4.0)
    model = DDM(np.cos, collapsing, 0.1, 0.25, sigma=0.9, leak=2.0)
    for face in ("lower", "upper"):
        np.testing.assert_allclose(model.logpdf(times + 0.25, face), law.logpdf(times, face), rtol=1e-7, atol=1e-7)


@ROUTES
def test_times_that_cannot_be(leak):
    times = [-np.inf, -1.0, 0.0, 0.3, np.inf]
    model = DDM(1.0, 1.0, nondecision=0.3, leak=leak)
    assert model.logpdf(times, "upper").tolist() == [-np.inf] * 5
    assert model.cdf(times[:4], "upper").tolist() == [0.0] * 4
    assert model.sf(times).tolist() == [1, 1, 1, 1, 0]
    lapsing = DDM(1.0, 1.0, nondecision=0.3, leak=leak, **LAPSES)
    np.testing.assert_allclose(lapsing.pdf(times, "lower"), [0, 0, 0.025, 0.025, 0], rtol=1e-14)


def test_no_response_comes_after_the_bounds_meet():
    model = DDM(0.5, lambda t: 1 - t)
    assert np.isfinite(model.logpdf(0.99, "upper"))
    assert model.logpdf(1.01, "upper") == -np.inf
    assert model.sf(1.01) == 0


def test_the_cdf_counts_a_jump_of_the_bounds_at_its_very_time():
    before, at = DDM(0.0, Sampled([0, 0.1], [5.0, 0.3], "step")).cdf([0.0999, 0.1], "upper")
    assert before < 1e-50
    assert at == pytest.approx(stats.norm.sf(0.3, scale=0.1**0.5), abs=1e-8)


@ROUTES
def test_censored_trials_have_the_probability_of_what_was_not_seen(leak):
    model = DDM(1.0, 0.8, 0.1, 0.3, leak=leak, nondecision_width=0.2, **LAPSES)
    lower, upper = model.cdf(0.9, [LOWER, UPPER])
    logs = model._log_likelihoods(np.full(4, 0.9), np.array([NO_RESPONSE, NO_UPPER, NO_LOWER, UPPER], np.int8))
    np.testing.assert_allclose(np.exp(logs), [1 - lower - upper, 1 - upper, 1 - lower, model.pdf(0.9, 1)], rtol=1e-7)


def test_a_held_mesh_gives_smooth_differences():
    times, outcomes, meshes = np.array([0.2, 0.6, 1.4]), np.array([UPPER, LOWER, NO_RESPONSE]), {}

    def log_likelihood(leak):
        return DDM(1.0, collapsing, leak=leak)._log_likelihoods(times, outcomes, 1e-6, meshes).sum()

    values = [log_likelihood(2 + 1e-3 * k) for k in range(8)]
    assert len(meshes) == 1
    assert np.abs(np.diff(values, 4)).max() < 1e-11


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lapse", [0.0, 0.02])
def test_wild_parameters_give_a_number_or_minus_infinity(lapse):
    rng = np.random.default_rng(0)
    times, outcomes = rng.uniform(0.1, 1.7, 50), rng.integers(NO_LOWER, UPPER + 1, 50)
    for drift, leak, size, rate, delay in rng.uniform([-30, -20, 0.05, 0, 0], [30, 20, 10, 30, 0.5], (25, 5)):
        model = DDM(drift, lambda t: size * np.exp(-rate * t), 0, delay, leak=leak, lapse=lapse, lapse_window=2)  # noqa: B023
        logs = model._log_likelihoods(times, outcomes, 1e-5)
        assert (logs < 20).all()
        assert not lapse or np.isfinite(logs).all()
