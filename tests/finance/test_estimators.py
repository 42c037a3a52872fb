"""The parts of the estimator, each against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

from fpt._engines.survival import continuous
from fpt._engines.survival.corridor import Corridor, Variant
from fpt._engines.survival.dated import Dated
from fpt._engines.survival.gaussian import bridge_law
from fpt._engines.survival.lines import Bridges, Spans, early_meeting_chance, odds_of
from fpt._engines.survival.skeleton import Skeleton
from fpt._engines.survival.ways import Goal
from fpt._engines.survival.weighted_paths import WeightedPaths
from fpt._sampling import sobol

from ..checks import assert_within_error, sample_mean, share_of


def corridor_of(levels, correlation=((1.0,),), scale=None, dates=None):
    """Wiener processes from 0, up to time 1."""
    size = len(correlation)
    scale = scale or (lambda t: np.ones((len(t), size)))
    variant, ends = Variant(np.zeros(size), lambda t: np.zeros((len(t), size)), scale, levels), np.array([0.0, 1.0])
    return Corridor([variant], np.array(correlation), knots=ends, corners=ends, dates=dates)


def flat(level):
    return lambda t: np.full_like(t, level)


def noise_of(watch, count, generator):
    skeleton = watch.skeleton
    normals = generator.standard_normal((len(skeleton.times) - 1, skeleton.end_factor.shape[1], count))
    return skeleton.construct(skeleton.end_factor @ normals[0], watch.project(normals[1:]))


def odds_between(first, last, end, variance):
    levels = (np.array(level, float).reshape(1, 1, 2, 1) for level in (first, last))
    spans = Spans(np.zeros(1), np.ones(1), *levels, np.full((1, 1, 1), float(variance)), np.zeros((1, 1)))
    return odds_of(spans, Bridges(np.zeros(1, int), np.zeros((1, 1, 1)), np.full((1, 1, 1), float(end))))


@pytest.mark.parametrize(
    ("first", "last", "end", "variance"),
    [((-1, 1), (-1, 1), 0.3, 1), ((-0.3, 2), (-1, 0.2), -0.2, 0.6), ((-0.6, 0.4), (0, 1.2), 0.5, 1.25)],
    ids=["flat", "narrowing", "by modes"],
)
def test_two_lines_against_finely_sampled_bridges(first, last, end, variance):
    """Over a short step only one line is in reach, so the formula for one line is enough."""
    generator, steps = np.random.default_rng(1), 100
    times = np.linspace(0, 1, steps + 1)
    paths = np.cumsum(generator.normal(0, math.sqrt(variance / steps), (40_000, steps + 1)) * (times > 0), axis=1)
    paths += times * (end - paths[:, -1:])
    survival = 1.0
    for side, a, b in zip((-1, 1), first, last, strict=True):
        gaps = np.maximum(side * (a + times * (b - a) - paths), 0)
        survival *= np.prod(-np.expm1(-2 * gaps[:, 1:] * gaps[:, :-1] * steps / variance), axis=1)
    assert_within_error(sample_mean(survival), odds_between(first, last, end, variance).survival.item())


@pytest.mark.parametrize(("left", "right", "share"), [(0.5, 0.8, 0.3), (0.2, 1.5, 0.7), (1.0, -0.6, 0.4)])
def test_an_early_meeting_against_finely_sampled_bridges(left, right, share):
    generator, times = np.random.default_rng(1), np.linspace(0, 1, 21)
    paths = np.cumsum(generator.normal(0, math.sqrt(2 / 20), (100_000, 21)) * (times > 0), axis=1)
    gaps = np.maximum(left + paths + times * (right - left - paths[:, -1:]), 0)[:, : round(20 * share) + 1]
    met = 1 - np.prod(-np.expm1(-2 * gaps[:, 1:] * gaps[:, :-1] / (2 / 20)), axis=1)
    assert_within_error(sample_mean(met), early_meeting_chance(*map(np.float64, (left, right, 2, share))))


@given(st.lists(st.floats(0.05, 3), min_size=4, max_size=4))
def test_images_and_modes_agree_where_one_takes_over(gaps):
    first, last, area = (-gaps[0], gaps[1]), (-gaps[2], gaps[3]), (gaps[0] + gaps[1]) * (gaps[2] + gaps[3])
    images, modes = (odds_between(first, last, 0, area * (1 + k * 1e-13)).survival.item() for k in (-1, 1))
    assert images == pytest.approx(modes, abs=1e-12)


def daniels(t):
    """A curve whose law is known by images: they sit at 1 and 2, and weigh 1/2 each."""
    t = np.maximum(t, 1e-9)
    return 0.5 - t * np.log(0.25 + 0.25 * np.sqrt(1 + 8 * np.exp(-1 / t)))


def test_the_correction_removes_the_bias_of_the_chords(monkeypatch):
    level = daniels(1.0)
    exact = ndtr(level) - 0.5 * ndtr(level - 1) - 0.5 * ndtr(level - 2)
    monkeypatch.setattr("fpt._engines.survival.skeleton._LOOSE", np.inf)
    watch, generator = continuous.Continuous(corridor_of([(None, daniels)]), 1), np.random.default_rng(1)
    noise, stakes = noise_of(watch, 400_000, generator), np.ones(400_000)
    assert_within_error(sample_mean(watch.chances(noise, stakes, generator).survival), exact)
    watch.needs_midpoints = False
    with pytest.raises(AssertionError):
        assert_within_error(sample_mean(watch.chances(noise, stakes, generator).survival), exact)


def test_the_correction_removes_the_bias_of_independence():
    """With correlation −1/2 the region is a wedge of 60°: three particles, of which no two may meet."""
    gap = 0.9
    exact = 2 * math.erf(gap / math.sqrt(2)) - math.erf(2 * gap / math.sqrt(2))
    corridor = corridor_of([(flat(-gap), None)] * 2, [[1, -0.5], [-0.5, 1]])
    watch, generator = continuous.Continuous(corridor, 1), np.random.default_rng(1)
    noise, stakes = noise_of(watch, 200_000, generator), np.ones(200_000)
    assert_within_error(sample_mean(watch.chances(noise, stakes, generator).survival), exact)
    watch.needs_midpoints = False
    with pytest.raises(AssertionError):
        assert_within_error(sample_mean(watch.chances(noise, stakes, generator).survival), exact)


def test_integrating_out_a_direction_keeps_the_mean_and_lowers_the_variance():
    generator, dates, count = np.random.default_rng(1), np.array([0.1, 0.15, 0.6, 0.9]), 200_000
    paths = np.cumsum(generator.normal(0, np.sqrt(np.diff(dates, prepend=0)), (10 * count, 4)), axis=1)
    plain = share_of(((paths > -0.4) & (paths < 1)).all(axis=1))
    watch = Dated(corridor_of([(flat(-0.4), flat(1.0))], dates=dates), dates)
    survival = watch.chances(noise_of(watch, count, generator), np.ones(count), generator).survival
    assert_within_error(sample_mean(survival), plain.value)
    assert survival.var() < 0.7 * plain.value * (1 - plain.value)


def test_the_skeleton_has_the_covariance_of_the_process():
    times, correlation = np.array([0, 0.05, 0.3, 0.4, 1]), np.array([[1, 0.6], [0.6, 1]])
    skeleton = Skeleton(corridor_of([], correlation, lambda t: np.stack([1 + 0 * t, t], axis=1)), times)
    units = np.eye(8).reshape(4, 2, 8)
    noise = skeleton.construct(skeleton.end_factor @ units[0], units[1:])[:, 0]
    t = np.minimum.outer(times, times)
    exact = np.array([[t, 0.6 * t**2 / 2], [0.6 * t**2 / 2, t**3 / 3]])
    np.testing.assert_allclose(np.einsum("sik,tjk->ijst", noise, noise), exact, atol=1e-13)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_the_bridge_law_is_the_conditional_law_even_if_singular(seed, first_rank, second_rank):
    a, b = (np.random.default_rng([seed, k]).normal(size=(3, rank)) for k, rank in enumerate((first_rank, second_rank)))
    first, whole = a @ a.T, a @ a.T + b @ b.T
    gain, factor = bridge_law(first, whole)
    np.testing.assert_allclose(gain @ whole, first, atol=1e-7)
    np.testing.assert_allclose(gain @ whole @ gain.T + factor @ factor.T, first, atol=1e-7)


def test_shifted_paths_are_weighted_back():
    paths = WeightedPaths(corridor_of([(flat(-5.0), None)]), [Goal(0, 1, 6.0)], shared_ends=False)
    generator = np.random.default_rng(1)
    normals = generator.standard_normal((paths.dimensions, 100_000))

    def mean(worth):
        outcomes = paths.outcomes(normals, worth, None, generator)
        return sample_mean(sum(outcome.weight * outcome.worth for outcome in outcomes))

    assert_within_error(mean(lambda x: (1.0 + 0 * x[..., 0],) * 2), 1)
    assert_within_error(mean(lambda x: (0 * x[..., 0], 1.0 + 0 * x[..., 0])), 2 * ndtr(-5))
    assert_within_error(mean(lambda x: (1.0 * (x[..., 0] > 6),) * 2), ndtr(-6))


def points_of(scramblings, points, dimensions, rotated=0):
    out = np.empty((dimensions, len(scramblings) * len(points)))
    sobol.sobol_normals(7, scramblings, points, rotated, out)
    return out.reshape(dimensions, len(scramblings), len(points))


def test_scrambled_points_are_a_net():
    cube = ndtr(points_of(range(3), range(256), sobol.MOST_DIMENSIONS))
    assert (np.sort((256 * cube).astype(int)) == np.arange(256)).all()
    for rows in (2, 16, 64):
        boxes = (rows * cube[0]).astype(int) * (256 // rows) + (256 // rows * cube[1]).astype(int)
        assert (np.sort(boxes) == np.arange(256)).all()


def test_each_point_is_a_vector_of_independent_normals():
    normals = points_of(range(100_000), range(5, 6), 3, rotated=1)[..., 0].T
    for level in (-3, -1, 0.2, 2.5):
        assert_within_error(sample_mean(1.0 * (normals < level)), ndtr(level))
    assert_within_error(sample_mean(normals * np.roll(normals, 1, axis=1)), 0)
    assert_within_error(sample_mean(normals[1:] * normals[:-1]), 0)


def test_the_normal_quantile():
    tails = np.geomspace(2.0**-33, 0.49, 500).round(15)
    out = np.array([2 * tails - 1, 1 - 2 * tails])
    exact = np.sign(out) * -ndtri(0.5 * (1 - np.abs(out)))
    sobol._to_normals(sobol._quantile_coefficients(), np.empty(500), out)
    np.testing.assert_allclose(out, exact, atol=1e-9)
