"""Jumps within a linear recording, and the span that a recording covers."""

import pickle

import numpy as np
import pytest
from scipy.stats import norm

import fpt
from boundaries import Holder, Sampled

METHODS = pytest.mark.parametrize("method", ["bridge", "bisect"])


def assert_near(estimate, exact):
    assert abs(estimate.value - exact) < 4 * estimate.stderr


def test_equal_rows_count_once_and_two_values_are_a_jump(read):
    content = "0 -65\n1 -64\n1 -64\n2 -62\n2 -66\n2 -70\n4 -68\n"
    line, steps = read(content), read(content, kind="step")
    assert line([0.5, 1, 1.5, 2 - 1e-12, 2, 3]) == pytest.approx([-64.5, -64, -63, -62, -70, -69])
    assert (steps.times.tolist(), steps.values.tolist()) == ([0, 1, 2, 4], [-65, -64, -70, -68])


def test_jumps_at_the_ends_and_in_one_component():
    curve = Sampled([0, 0, 1, 1], [[9, 0], [1, 0], [3, 2], [3, 7]])
    np.testing.assert_allclose(curve([0, 0.5, 1]), [[1, 0], [2, 1], [3, 7]])
    with pytest.raises(ValueError, match=r"times\[2\] = 1.0 has three values"):
        Sampled([0, 1, 1, 1], [0, 1, 9, 2])


@METHODS
def test_barrier_that_jumps_down_holds_an_atom(method):
    barrier = Sampled([0, 0.3, 0.3, 1], [9, 8, 0.5, 9])
    result = fpt.first_passage(fpt.Wiener(), barrier, 1.0, 5000, method=method, rng=1, n_jobs=1)
    assert result.cdf(0.2999).value == 0
    assert_near(result.cdf(0.3), norm.sf(0.5 / 0.3**0.5))


@METHODS
def test_coefficient_that_jumps_changes_the_clock(method):
    sigma = Sampled([0, 0.3, 0.3, 1], [0, 1, 2, 2])  # The variance by time 1 is 0.3 / 3 + 0.7 · 4.
    result = fpt.first_passage(fpt.Wiener(sigma=sigma), 1.0, 1.0, 5000, method=method, rng=1, n_jobs=1)
    assert_near(result.cdf(1.0), 2 * norm.sf(1 / 2.9**0.5))


@METHODS
def test_even_recording_covers_its_last_interval(method):
    times = np.arange(10_000) / 10_000
    process, level = fpt.Wiener(drift=Sampled(times, 0 * times)), Sampled(times, 1 + 0 * times)
    assert_near(fpt.first_passage(process, level, 1.0, 2000, method=method, rng=1, n_jobs=1).cdf(1.0), 2 * norm.sf(1))
    with pytest.raises(ValueError, match="sampled up to t=0.9999"):
        fpt.first_passage(process, level, 1.00001)


@pytest.mark.parametrize(
    "times",
    [np.arange(30_000, dtype="f4") / 30_000, np.round(np.arange(30_000) / 30_000, 6), [0, 0.25, 0.25, 0.5, 0.75]],
)
def test_rounding_and_jumps_leave_a_recording_even(times):
    assert Sampled(times, np.arange(len(times)))(1.0) == len(times) - 1


@pytest.mark.parametrize("times", [[0, 1], [0, 0.5, 1], [0, 0.2, 0.5, 0.8, 1]])
def test_few_or_uneven_samples_end_with_the_last(times):
    with pytest.raises(ValueError, match="sampled up to t=1.0"):
        Sampled(times, times)(1.000001)


def test_single_precision_times_are_taken_at_their_precision(read):
    times = np.float32([0.1, 0.2, 0.7])  # The first is rounded up, and the last down.
    for curve in (Sampled(times, [1, 2, 3]), read(np.column_stack([times, np.float32([1, 2, 3])]))):
        assert pickle.loads(pickle.dumps(curve))([0.1, 0.7]).tolist() == [1, 3]
        with pytest.raises(ValueError, match="sampled up to"):
            curve(0.70001)


def test_times_keep_their_unit():
    with pytest.raises(TypeError, match="duration"):
        Sampled([0, 1], [1, 2])(np.timedelta64(1, "ms"))


def test_holder_curve_in_single_precision_is_not_contradicted_by_its_rounding():
    start = np.linspace(0.1, 1, 1000)
    end, curve = start + 1e-8, Holder(lambda t: 1 + np.float32(t) / 2, exponent=1, constant=0.5)
    low, high = curve.bounds(start, end, curve(start), curve(end))
    assert np.all((low <= curve(end)) & (curve(end) <= high))
    with pytest.raises(ValueError, match="contradicted"):
        Holder(curve.f, 1, 0.49).bounds(start, start + 0.01, curve(start), curve(start + 0.01))
