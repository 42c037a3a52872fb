"""Estimators keep no unit in silence, take numbers as tables hold them, and leave the warning filters alone."""

import datetime
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fpt

from .drawn import sample_of


@pytest.fixture(scope="module")
def result():
    return fpt.first_passage(fpt.Wiener(), 0.3, 0.1, 2000, rng=0)


@pytest.mark.parametrize(
    "value", [np.timedelta64(0, "D"), [0.01, np.timedelta64(1, "ms")], datetime.timedelta(0), np.datetime64(0, "D")]
)
def test_no_argument_loses_its_unit(result, value):
    for ask in (
        *(result.cdf, result.sf, result.pdf, result.quantile, result.summary, result.summary([0]).cdf),
        *(result.probability, result.mean, result.cdf(0.1).interval),
        lambda value: result.pdf(0.05, value),
        lambda value: fpt.Estimate(value, 1.0),
    ):
        with pytest.raises(TypeError, match="duration|date"):
            ask(value)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "Float64", "object"])
def test_columns_are_taken_at_their_own_precision(result, dtype):
    """The float32 of 0.1 is past the horizon."""
    times = [0.03, 0.07, 0.1]
    column = pytest.importorskip("pandas").Series(times, index=[7, 5, 3], dtype=dtype)
    expected = result.cdf(times).value
    for estimate in (result.cdf(column), result.summary(times).cdf(column), result.summary(column).cdf(times)):
        np.testing.assert_array_equal(estimate.value, expected)
    np.testing.assert_allclose(result.pdf(column).value, result.pdf(times).value, rtol=0.05)
    np.testing.assert_allclose(result.quantile(column).value, result.quantile(times).value, rtol=0.02)


def test_a_float32_horizon_reaches_its_decimal_and_no_further():
    result = fpt.first_passage(fpt.Wiener(), 1.0, np.float32(0.7), 100, rng=0)
    assert result.cdf(0.7).value == result.probability().value
    with pytest.raises(ValueError, match="beyond horizon"):
        result.cdf(0.70000002)


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (1,), (2, 3)])
def test_estimates_have_the_shape_of_the_argument(result, shape):
    for ask in (result.cdf, result.sf, result.pdf, result.quantile, result.summary([0.05]).cdf):
        estimate = ask(np.full(shape, 0.05))
        assert np.shape(estimate.value) == np.shape(estimate.stderr) == np.shape(estimate.interval()[0]) == shape


@pytest.mark.filterwarnings("ignore::fpt.AccuracyWarning")
@pytest.mark.parametrize("weight", [None, 1.0, 1e-120])
@pytest.mark.parametrize("horizon", [np.inf, 1e200])
@pytest.mark.parametrize(
    "times",
    [[0.0], [0.0] * 50, [2.0] * 50, [1.0, 3.0], [1.0, np.inf], [np.inf], [1e-200, 1e-100, 1, 1e100, 1e190] * 4],
    ids=str,
)
def test_degenerate_samples_give_ordered_intervals_and_no_nan(times, horizon, weight):
    weights = None if weight is None else np.full(len(times), weight)
    result, t = sample_of(np.array(times), horizon=horizon, weights=weights), [-1, 0, 1e-300, 1, 2, 1e200]
    estimates = [result.cdf(t), result.sf(t), result.pdf(t), result.pdf(t[:-1], 0.5), result.pdf(t, face=1)]
    if result.hit.any():
        estimates += [result.quantile([0, 0.5, 1], face=0), result.summary(t[1:]).mean(face=0), result.variance(face=0)]
    for estimate in estimates:
        low, high = estimate.interval()
        assert np.all((low >= 0) & (low <= estimate.value) & (estimate.value <= high) & (estimate.stderr >= 0))


def test_runs_that_stop_by_themselves_leave_other_threads_their_warnings():
    levy, together = fpt.first_passage(fpt.Wiener(), 1.0, np.inf, 2000, rng=0), threading.Barrier(3, timeout=60)

    def run(seed):
        calls = []

        def watch(summary):
            if not calls:  # Hold both runs inside their watch while the main thread asks.
                calls.extend([together.wait(), together.wait()])
            levy.mean()
            return summary.probability()

        return fpt.summarize(fpt.Wiener(), 1.0, 1.0, atol=0.01, watch=watch, rng=seed)

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        filters, runs = list(warnings.filters), pool.map(run, range(2))
        together.wait()
        levy.variance()
        together.wait()
        assert all(summary.n >= 4096 for summary in runs) and warnings.filters == filters
    assert [str(warning.message)[:12] for warning in caught] == ["the variance"]
