"""The estimators of Passages, against the laws of Brownian motion."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Ball, Between
from fpt._results.estimate import proportion, stacked

from ..checks import assert_within_error

# Unit drift to level 1: an inverse Gaussian time with mean 1 and variance 1.
DRIFTING, INVERSE_GAUSSIAN = fpt.Wiener(drift=1.0), stats.invgauss(1.0)


@pytest.fixture(scope="module")
def whole():
    return fpt.first_passage(DRIFTING, 1.0, math.inf, 200_000, rng=1)


@pytest.fixture(scope="module")
def censored():
    return fpt.first_passage(DRIFTING, 1.0, 1.0, 50_000, rng=2)


def test_estimators_match_the_law(whole):
    t, q = np.array([0.2, 0.5, 1, 3]), np.array([0.01, 0.5, 0.99])
    assert_within_error(whole.cdf(t), INVERSE_GAUSSIAN.cdf(t))
    assert_within_error(whole.sf(t), INVERSE_GAUSSIAN.sf(t))
    assert_within_error(whole.quantile(q), INVERSE_GAUSSIAN.ppf(q))
    assert_within_error(whole.mean(), 1.0)
    assert_within_error(whole.variance(), 1.0)


def test_moments_are_the_usual_ones(whole):
    assert whole.mean().value == pytest.approx(np.mean(whole.times), rel=1e-13)
    assert whole.mean().stderr == pytest.approx(stats.sem(whole.times), rel=1e-12)
    assert whole.variance().value == pytest.approx(np.var(whole.times, ddof=1), rel=1e-12)


def test_cdf_is_the_same_for_few_and_many_times(whole):
    t = np.linspace(0, 3, 12).reshape(3, 4)
    assert np.array_equal(whole.cdf(t).value, [[whole.cdf(one).value for one in row] for row in t])


def test_density_matches_the_law(whole):
    t = np.array([0.1, 0.2, 0.3, 0.5, 1, 2, 4])
    assert_within_error(whole.pdf(t), INVERSE_GAUSSIAN.pdf(t))
    assert np.all(whole.pdf(t).stderr < 0.1 * INVERSE_GAUSSIAN.pdf(t))
    assert_within_error(whole.pdf(t[3:], 1.0), INVERSE_GAUSSIAN.cdf(t[3:] + 0.5) - INVERSE_GAUSSIAN.cdf(t[3:] - 0.5))
    assert whole.pdf(-0.01).value == 0


def test_density_is_not_inflated_by_censoring_or_halved_at_the_horizon(censored):
    assert_within_error(censored.pdf([0.5, 1.0]), INVERSE_GAUSSIAN.pdf([0.5, 1.0]))


def test_survivors_stay_in_the_sample(censored):
    survivors = ~censored.hit
    assert np.all(np.isinf(censored.times[survivors])) and np.all(censored.faces[survivors] == -1)
    assert np.all(censored.brackets[survivors] == [1.0, np.inf]) and np.all(censored.states[survivors] < 1)
    assert_within_error(censored.probability(), INVERSE_GAUSSIAN.cdf(1))
    assert_within_error(censored.quantile(0.5), INVERSE_GAUSSIAN.median())


@pytest.mark.parametrize(
    "ask",
    [lambda r: r.mean(), lambda r: r.variance(), lambda r: r.quantile(0.9), lambda r: r.cdf(2), lambda r: r.pdf(2)],
)
def test_what_survivors_hide_is_refused(censored, ask):
    with pytest.raises(ValueError, match="Lengthen the horizon"):
        ask(censored)


def test_a_mean_with_paths_that_never_cross_is_refused():
    result = fpt.first_passage(fpt.Wiener(-1.0), 1.0, math.inf, 20_000, rng=3)
    assert_within_error(result.cdf(math.inf), math.exp(-2))
    with pytest.raises(ValueError, match="never cross"):
        result.mean()


@pytest.mark.parametrize("solver", [fpt.first_passage, fpt.summarize])
@pytest.mark.parametrize("quantity", ["mean", "variance"])
def test_an_infinite_mean_is_doubted_although_every_path_arrives(solver, quantity):
    for seed in range(20):
        with pytest.warns(fpt.AccuracyWarning, match=f"{quantity} may be infinite") as caught:
            getattr(solver(fpt.Wiener(), 1.0, math.inf, 2000, rng=seed), quantity)()
        assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [2, 20, 200, 2000])
def test_a_finite_mean_is_not_doubted(n):
    for seed in range(20):
        fpt.first_passage(fpt.Wiener(drift=0.5), 1.0, math.inf, n, rng=seed).mean()


def test_the_largest_time_is_no_exact_quantile(whole):
    assert whole.quantile(1).stderr == math.inf


def test_an_array_of_estimates_splits_into_the_single_ones(whole):
    for estimator, points in [(whole.cdf, [0.01, 1.0, 3.0]), (whole.quantile, [0.1, 0.5, 0.9])]:
        together = estimator(points)
        for part, point in zip(together, points, strict=True):
            alone = estimator(point)
            assert (part.value, part.stderr, part.interval()) == (alone.value, alone.stderr, alone.interval())
        assert pickle.loads(pickle.dumps(together[1:])).interval()[0].tolist() == together.interval()[0][1:].tolist()
    with pytest.raises(TypeError, match="holds one value"):
        _value, _stderr = whole.mean()


def test_estimates_print_as_many_digits_as_they_have_or_are_asked_for():
    assert str(fpt.Estimate(1, 0.0999)) == "1.00 ± 0.10"
    assert f"{fpt.Estimate([1, 2], 0.5):.1f}" == "[1.0 ± 0.5, 2.0 ± 0.5]"


def test_no_hits_give_an_honest_interval():
    result = fpt.first_passage(fpt.Wiener(), 6.0, 1.0, 1000, rng=0)
    assert result.cdf(1).value == 0 and result.cdf(1).stderr > 0
    assert result.cdf(1).interval(0.95) == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))
    assert result.sf(1).interval(0.95) == pytest.approx((0.025 ** (1 / 1000), 1))
    assert result.pdf(0.5).value == 0


def test_intervals_cover_with_few_hits():
    """About two hits in each run, where value ± 2 stderr of the usual kind would cover far less."""
    runs = [fpt.first_passage(fpt.Wiener(), 2.3, 1.0, 100, first=100 * i, rng=4) for i in range(300)]
    for estimates, exact in [
        ([run.cdf(1) for run in runs], 2 * stats.norm.sf(2.3)),
        ([run.quantile(0.01) for run in runs if run.hit.any()], (2.3 / stats.norm.isf(0.005)) ** 2),
    ]:
        low, high = np.transpose([estimate.interval(0.95) for estimate in estimates])
        assert np.mean((low <= exact) & (exact <= high)) >= 0.93


def test_one_path_has_no_standard_error():
    result = fpt.first_passage(DRIFTING, 1.0, math.inf, 1, rng=0)
    assert result.mean().value == result.times[0] and result.mean().stderr == math.inf


def test_faces_by_name_or_index():
    result = fpt.first_passage(fpt.Wiener(), Between(-1, 3), math.inf, 20_000, rng=5)
    assert_within_error(result.probability("upper"), 0.25)
    assert result.probability(0).value == result.probability("lower").value == np.mean(result.states < 0)
    with pytest.raises(ValueError, match="the faces are"):
        result.probability("top")


def test_repr_gives_the_outcome_and_the_accuracy(censored):
    text = repr(censored)
    for part in ("50,000 paths", f"upper {censored.hit.mean():.2%}", f"survived  {1 - censored.hit.mean():.2%}"):
        assert part in text
    assert "certified" in text and "bridge" in text and "seed 2" in text
    assert "estimated" in repr(fpt.first_passage(DRIFTING, lambda t: 1 + t * t, 1.0, 10))


@pytest.mark.parametrize(("radius", "keeps_region"), [(1.0, True), (lambda t: 1 + t, False)])
def test_results_pickle_and_stay_immutable(radius, keeps_region):
    result = fpt.first_passage(fpt.Wiener(x0=[0, 0]), Ball([0, 0], radius), 1.0, 50, rng=0)
    copy = pickle.loads(pickle.dumps(result))
    assert np.array_equal(copy.states, result.states) and (copy._region is not None) == keeps_region
    assert pickle.loads(pickle.dumps(result.cdf(1))).interval() == result.cdf(1).interval()
    with pytest.raises(ValueError, match="read-only"):
        copy.times[0] = 0
    with pytest.raises(AttributeError, match="immutable"):
        copy.seed = 1


@pytest.mark.parametrize("tol", [1e-2, 1e-8, 1e-14])
def test_a_walks_brackets_hold_its_times_and_fit_tol(tol):
    result = fpt.first_passage(DRIFTING, 1.0, 1.0, 70_000, tol=tol, method="bridge", rng=6)
    (low, high), times = result.brackets[result.hit].T, result.times[result.hit]
    assert np.all((low >= 0) & (low <= times) & (times <= high) & (high <= 1) & (high - low <= tol))
    assert np.median(high - low) > 0.9 * tol
    assert not fpt.first_passage(DRIFTING, 0.0, 1.0, 5, tol=tol).brackets.any()


def test_stacked_estimates_keep_their_exact_intervals():
    parts = [proportion(0, 100), proportion(37, 100), fpt.Estimate(1.0, 0.5)]
    low, high = stacked(parts).interval(0.9)
    assert list(zip(low, high, strict=True)) == [part.interval(0.9) for part in parts]
    assert stacked(parts)[0].interval(0.9) == pytest.approx((0, 1 - 0.05**0.01))
