"""Rare passages, against closed forms and transforms."""

import math
import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from scipy import integrate, special, stats

import fpt
from boundaries import Ball, Between, Box, Ellipsoid, HalfSpace, Holder, Implicit, Lower, Sampled, Upper
from fpt._engines.tilts import rare_sampler as sampler
from fpt._engines.tilts.ratio import LogRatio, add_ratios

from ...checks import assert_within_error
from ...exact import line_cdf
from ...results.small_runs import assert_same

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")

WIENER, OU, tail = fpt.Wiener(), fpt.OrnsteinUhlenbeck(1.0, 1.0), stats.norm.sf
RARE_WIENER, RARE_OU = 1.973175290075396e-09, 3.998826950763638e-09
rare = partial(fpt.first_passage, rare=True, rng=1)


def wiener_in(d):
    return fpt.Wiener(x0=np.zeros(d))


def sphere(d, radius, t=1.0):
    """P(|W| reaches the radius by t), by inverting the Laplace transform on a line through its saddle point."""
    order, s = d / 2 - 1, radius**2 / (2 * t * t) + 1j * np.linspace(0, 40 * radius / t**1.5, 4001)
    z = radius * np.sqrt(2 * s)
    transform = np.exp(s * t - z.real) * (z / 2) ** order / (special.gamma(order + 1) * special.ive(order, z) * s)
    return np.trapezoid(transform.real, s.imag) / np.pi


def window(level, start, end):
    """P(W is at the level or above at some time from start to end)."""

    def later(x):
        return stats.norm.pdf(x, scale=start**0.5) * 2 * tail((level - x) / (end - start) ** 0.5)

    return tail(level / start**0.5) + integrate.quad(later, level - 1, level, epsabs=0)[0]


def images(t):
    """Where a source at 0 and sinks of ½ at 12 and at 24 cancel: a curved barrier with a known law."""
    return 6 - t / 12 * np.log(0.25 + np.sqrt(1 / 16 + 0.5 * np.exp(-144 / t)))


IMAGES = tail(images(1.0)) + 0.5 * tail(12 - images(1.0)) + 0.5 * tail(24 - images(1.0))
STEPPED_NOISE = Sampled([0, 0.2, 0.6], [0.0, 1.5, 0.5], "step")  # Its square adds up to 1 by time 1.
MIXING = np.array([[1.0, 0.0, 0.0], [0.6, 0.8, 0.0], [-0.5, 0.3, 2.0]])

# fmt: off
CASES = {
    "lower": (fpt.Wiener(0.5, 2.0, x0=3.0), Lower(-9.0), 1.0, line_cdf(1, 6, -0.25)),
    "very rare": (WIENER, 20.0, 1.0, 2 * tail(20)),
    "not rare": (OU, 1.0, 4.0, 0.6368611289068966),
    "small units": (fpt.Wiener(sigma=1e-6), 6e-9, 1e-6, RARE_WIENER),
    "receding": (WIENER, lambda t: 3 + 3 * t, 4.0, line_cdf(4, 3, -3)),
    "curved": (WIENER, images, 1.0, IMAGES),
    "holder": (WIENER, Holder(lambda t: 5 + t, 1.0, 1.0), 1.0, line_cdf(1, 5, -1)),
    "recorded": (WIENER, Sampled(np.linspace(0, 1, 5000), np.linspace(8, 6, 5000)), 1.0, line_cdf(1, 8, 2)),
    "brief dip": (WIENER, Sampled([0, 0.3001, 0.3002], [9, 3, 9], "step"), 1.0, window(3, 0.3001, 0.3002)),
    "ruin": (fpt.Wiener(-1.0), 10.0, math.inf, math.exp(-20)),
    "stepped noise": (fpt.Wiener(sigma=STEPPED_NOISE), 6.0, 1.0, RARE_WIENER),
    # X = sin t + W(t) / (1 + t).
    "all varying": (
        fpt.GaussMarkov(lambda t: -1 / (1 + t), lambda t: 1 / (1 + t), lambda t: np.cos(t) + np.sin(t) / (1 + t)),
        lambda t: np.sin(t) + 6 / (1 + t), 1.0, RARE_WIENER,
    ),
    "moving mean": (fpt.OrnsteinUhlenbeck(1.0, 1.0, lambda t: 1 + t), lambda t: 4 + t, 1.0, RARE_OU),
    # X = exp(t) (3 + W((1 − exp(−2t)) / 2)).
    "unstable": (fpt.GaussMarkov(1.0, 1.0, x0=3.0), 0.0, 500.0, 2 * tail(3 * 2**0.5)),
    "half-space": (fpt.Wiener(sigma=MIXING), HalfSpace([1, 1, 1], 6 * np.linalg.norm(MIXING.sum(0))), 1.0, RARE_WIENER),
    "box": (wiener_in(4), Box([-6] * 4, [6] * 4), 1.0, 8 * RARE_WIENER),
    # At this level, a path that has crossed is all but sure to be still rising at time 1.
    "integrated": (fpt.IntegratedWiener(), Upper(3.5, component=0), 1.0, tail(3.5 * 3**0.5)),
    "disc": (wiener_in(2), Ball([0, 0], 6.5), 1.0, sphere(2, 6.5)),
    "rotating": (fpt.Rotation([[0, 3], [-3, 0]]), Ball([0, 0], 6.5), 1.0, sphere(2, 6.5)),
    "implicit": (wiener_in(2), Implicit(lambda t, x: 6.5 - np.hypot(*x.T), 1, time_lipschitz=0), 1.0, sphere(2, 6.5)),
    "ellipsoid": (fpt.Wiener([1, 0, 0], [1, 2, 3]), Ellipsoid([lambda t: t, 0, 0], [7, 14, 21]), 1.0, sphere(3, 7)),
    "ball in 10": (wiener_in(10), Ball(np.zeros(10), 8) & Upper(20, 0), 1.0, sphere(10, 8)),
    # X = exp(−t) W((exp(2t) − 1) / 2).
    "reverting ball": (
        fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=np.zeros(4)), Ball(np.zeros(4), lambda t: 7 * np.exp(-t)),
        math.log(3) / 2, sphere(4, 7),
    ),
    "target": (fpt.Wiener(x0=[7, 0, 0]), ~Ball([0, 0, 0], 1), 1.0, RARE_WIENER / 7),
    # Open only at the last moment, so that the two components are independent trials.
    "corner": (
        wiener_in(2), Upper(Sampled([0, 1], [50, 4], "step"), 0) | Upper(4, 1), 1.0, tail(4) ** 2,
    ),
}
# fmt: on


@pytest.mark.parametrize(
    ("process", "level", "expected", "method"),
    [
        (WIENER, 6.0, RARE_WIENER, "bridge"),
        (WIENER, 6.0, RARE_WIENER, "bisect"),
        (OU, 4.0, RARE_OU, "bridge"),
        pytest.param(OU, 4.0, RARE_OU, "bisect", marks=pytest.mark.slow),
    ],
)
def test_one_in_a_billion_from_1e5_paths(process, level, expected, method):
    estimate = rare(process, level, 1.0, 100_000, method=method).cdf(1)
    assert_within_error(estimate, expected)
    assert estimate.stderr <= 0.015 * expected


@pytest.mark.parametrize("n", [4000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
def test_known_probabilities(name, n):
    *problem, expected = CASES[name]
    estimate = rare(*problem, n).probability()
    assert_within_error(estimate, expected)
    assert estimate.stderr <= 6 * expected / n**0.5


def test_a_tilt_that_is_not_the_one_in_the_weights_is_caught(monkeypatch):
    right = sampler.tilted_search

    def stronger(problem, marginals, tilt, method):
        return right(problem, marginals, tilt._replace(costates=1.02 * tilt.costates), method)

    monkeypatch.setattr(sampler, "tilted_search", stronger)
    with pytest.raises(AssertionError, match="standard errors"):
        assert_within_error(rare(OU, 4.0, 1.0, 100_000).cdf(1), RARE_OU)


def test_every_estimator_honours_the_weights():
    result, t = rare(WIENER, 6.0, 1.0, 100_000), np.array([0.1, 0.25, 0.5, 0.9])
    law = stats.levy(scale=36)
    assert_within_error(result.cdf(t), law.cdf(t))
    assert np.all(result.cdf(t).stderr < 0.1 * law.cdf(t))
    assert_within_error(result.sf(0.9), law.sf(0.9))
    assert_within_error(result.pdf([0.5, 0.9]), law.pdf([0.5, 0.9]))
    assert result.pdf(0.9).stderr < 0.1 * law.pdf(0.9)
    assert_within_error(result.quantile([1e-20, 1e-9]), law.ppf([1e-20, 1e-9]))
    weights = result.weights[result.hit]
    assert result.effective_sample_size == pytest.approx(weights.sum() ** 2 / np.sum(weights**2))
    assert result.cdf(1).value == pytest.approx(weights.sum() / result.n, rel=1e-12, abs=0)
    assert "effective sample size" in repr(result) and f"upper {result.cdf(1).value:.3g}" in repr(result)
    for ask in (result.mean, partial(result.quantile, 1e-8), partial(result.cdf, 2)):
        with pytest.raises(ValueError, match="Lengthen the horizon"):
            ask()


def test_survivors_carry_weights_too():
    result = rare(fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=1.0), Sampled([0, 1, 6], [4, 50, 50], "step"), 6.0, 50_000)
    assert np.any(result.weights[~result.hit] == 0)
    for power, expected in enumerate([1.0, math.exp(-6), 0.5]):
        terms = result.weights * result.states**power
        assert_within_error(fpt.Estimate(terms.mean(), stats.sem(terms)), expected)


def test_moments_and_quantiles_when_every_path_leaves():
    result, law = rare(fpt.Wiener(1.0), 9.0, math.inf, 100_000), stats.invgauss(1 / 9, scale=81)
    assert_within_error(result.mean(), 9.0)
    assert_within_error(result.variance(), 9.0)
    assert_within_error(result.quantile([1e-12, 0.5, 0.99]), law.ppf([1e-12, 0.5, 0.99]))
    assert_within_error(result.cdf([0.5, 9]), law.cdf([0.5, 9]))


@pytest.mark.parametrize(("lower", "drift"), [(6, 0), (6, 0.3), (9, 0), (1, 0)])
def test_two_faces_compete(lower, drift):
    result = rare(fpt.Wiener(drift), Between(-lower, 6), 1.0, 50_000)
    # To 1e-5 of its value, a path that reaches one face has not met the other first.
    for face, expected in [("upper", line_cdf(1, 6, drift)), ("lower", line_cdf(1, lower, -drift))]:
        assert_within_error(result.probability(face), expected)
        assert result.probability(face).stderr < 0.1 * expected


def test_a_long_horizon_has_the_steady_rate():
    mean_time = math.sqrt(math.pi) * integrate.quad(lambda u: special.erfcx(-u), 0, 4)[0]
    result = rare(OU, 4.0, 60.0, 50_000)
    assert_within_error(result.pdf([20, 40, 55], bandwidth=10), 1 / mean_time)
    assert_within_error(result.cdf(1), RARE_OU)


@pytest.mark.slow
def test_it_agrees_with_plain_sampling_where_nothing_commutes():
    process = fpt.GaussMarkov(lambda t: [[-1, 2 * t], [-1, -3 + t]], [[0.3], [1.0]], [0.2, 0], x0=[0.1, 0])
    solve = partial(fpt.first_passage, process, Box([-1.1, -1.5], [1.3, np.inf]), 1.0, tol=1e-4, miss=1e-6, rng=2)
    tilted, plain = solve(3000, rare=True).probability(), solve(60_000).probability()
    assert_within_error(fpt.Estimate(tilted.value, math.hypot(tilted.stderr, plain.stderr)), plain.value)
    assert tilted.stderr < plain.stderr < 0.2 * plain.value


def test_standard_errors_and_intervals_are_calibrated():
    whole = rare(WIENER, 6.0, 1.0, 400_000)
    parts = [
        whole._changed(times=whole.times[rows], faces=whole.faces[rows], _weights=whole.weights[rows])
        for rows in np.split(np.arange(whole.n), 400)
    ]
    for ask, exact in [
        (lambda r: r.cdf(1), RARE_WIENER),
        (lambda r: r.quantile(1e-9), 36 / stats.norm.isf(5e-10) ** 2),
    ]:
        estimates = [ask(part) for part in parts]
        assert 0.85 < np.std([(estimate.value - exact) / estimate.stderr for estimate in estimates]) < 1.15
        low, high = np.transpose([estimate.interval(0.9) for estimate in estimates])
        assert 0.85 < np.mean((low <= exact) & (exact <= high)) < 0.96


def test_a_fan_is_the_average_of_its_tilts():
    generator = np.random.default_rng(0)
    costates, root, y = generator.normal(size=(3, 3)) / 2, generator.normal(size=(3, 3)) / 2, generator.normal(size=3)
    spread, count = root @ root.T, 40**2
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    members = np.column_stack([np.ones(count), np.repeat(nodes, 40), np.tile(nodes, 40)]) @ costates.T
    shares, logs = np.outer(weights, weights).ravel() / (2 * np.pi), np.array([-700.0])
    stopped = np.zeros(1), np.zeros(1, np.int64), y[None], spread[None]
    add_ratios(stopped, members[None], np.ones(count), np.log(shares), logs)
    expected = math.log(shares @ np.exp(members @ y - 0.5 * np.sum(members @ spread * members, axis=1)))
    assert logs[0] == pytest.approx(expected, abs=1e-12)
    assert LogRatio.of(costates[None], spread[None])(y[None])[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("problem", "n"), [((OU, Between(-4, lambda t: 4 + t), 3.0), 3000), ((wiener_in(3), Ball([0, 0, 0], 7), 1.0), 300)]
)
def test_paths_do_not_depend_on_how_the_run_is_split(problem, n, tmp_path):
    warnings.simplefilter("ignore", fpt.AccuracyWarning)
    first = 2**16 - n // 2
    whole = rare(*problem, n, first=first)
    assert_same(rare(*problem, n, first=first, n_jobs=2), whole)
    rare(*problem, 1, first=first, checkpoint=tmp_path / "run")
    assert_same(fpt.merge([fpt.load(tmp_path / "run"), rare(*problem, n - 1, first=first + 1)]), whole)
    assert_same(rare(*problem, n, first=first, checkpoint=tmp_path / "run"), whole)
    with pytest.raises(ValueError, match="rare"):
        fpt.merge([whole, rare(*problem, 1, first=first + n, rare=False)])


def test_a_summary_on_processes_stops_at_a_relative_error():
    with joblib.parallel_config("loky", n_jobs=2):
        summary = fpt.summarize(OU, 4.0, 1.0, times=[0.8, 1], rtol=0.02, rare=True, rng=1)
    assert_within_error(summary.cdf(1), RARE_OU)
    assert np.all(summary.cdf([0.8, 1]).stderr <= 0.02 * summary.cdf([0.8, 1]).value)
    expected = rare(OU, 4.0, 1.0, summary.n).cdf([0.8, 1])
    np.testing.assert_allclose(summary.cdf([0.8, 1]).interval(), expected.interval(), rtol=1e-10)


def test_few_effective_paths_warn():
    with pytest.warns(fpt.AccuracyWarning, match="too uneven") as caught:
        rare(WIENER, 6.0, 1.0, 50)
    result = rare(WIENER, 6.0, 1.0, 2000)
    with pytest.warns(fpt.AccuracyWarning, match="too uneven to trust at t=0.3") as more:
        result.cdf([0.3, 1.0])
    assert caught[0].filename == more[0].filename == __file__


def test_ways_out_that_the_tilts_cannot_cover_warn(monkeypatch):
    """A sphere that is known only by its function gets no fan, and here too few directions."""
    monkeypatch.setattr("fpt._engines.tilts.plan._MAIN_ROUNDS", [(2.0, 24)])
    region = Implicit(lambda t, x: 7 - np.linalg.norm(x, axis=1), 1, time_lipschitz=0)
    with pytest.warns(fpt.AccuracyWarning, match="may be too low"):
        rare(wiener_in(4), region, 1.0, 100)


@pytest.mark.parametrize("process", [fpt.Wiener(sigma=0.0), fpt.Wiener(sigma=1e-3)])
def test_a_boundary_out_of_reach_gives_zero_and_says_so(process):
    with pytest.warns(fpt.AccuracyWarning, match="out of reach"):
        estimate = rare(process, 1.0, 1.0, 100).cdf(1)
    assert estimate.value == 0 and estimate.interval()[1] > 0.03


def test_a_start_outside_leaves_at_once():
    result = rare(WIENER, Upper(-1.0), 1.0, 100)
    assert not result.times.any() and result.cdf(0).value == 1


@pytest.mark.slow
def test_a_horizon_too_long_to_aim_at_is_refused():
    with pytest.raises(fpt.BudgetError, match="Shorten the horizon"):
        rare(OU, 4.0, 1e6)


def test_a_small_target_that_no_path_has_met_warns():
    """It is met with a probability of about 1e-8, and the far wall, which gets an even sample, with 1e-12."""
    process, region = fpt.Wiener(x0=np.eye(6)[0]), ~Ball(np.zeros(6), 0.01) & Upper(7.0, component=1)
    for solve in (fpt.first_passage, fpt.summarize):
        with pytest.warns(fpt.AccuracyWarning, match="too small a target") as caught:
            solve(process, region, 1.0, 4000, rare=True, rng=1)
        assert caught[0].filename == __file__


def test_a_face_behind_another_does_not_warn():
    result = rare(WIENER, Upper(6.0) & Upper(6.01), 1.0, 2000)
    assert result.probability(1).value == 0
    assert_within_error(result.probability(), RARE_WIENER)
