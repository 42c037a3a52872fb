"""The time that is skipped after a start on the boundary, and the bound on what happens in it."""

import numpy as np
import pytest

import fpt
from boundaries import Ball, Lower, Upper
from fpt._engines.search.departure import GRACE_SHARE
from fpt._engines.search.task import pose_task

KINETIC = np.eye(4, k=2), [0, 0, 1, 1]


def integrated_wiener_on(times, count):
    """Exact positions at these times, from plain NumPy."""
    generator, widths = np.random.default_rng(0), np.diff(times, prepend=0.0)
    first, second = generator.standard_normal((2, count, len(times)))
    kicks = first * np.sqrt(widths)
    moves = (np.cumsum(kicks, axis=1) - 0.5 * kicks) * widths + second * np.sqrt(widths**3 / 12)
    return np.cumsum(moves, axis=1)


@pytest.mark.parametrize("power", [1.4, 1.45])
def test_a_level_that_outruns_the_noise_has_the_law_of_a_fine_scan(power):
    result = fpt.first_passage(fpt.IntegratedWiener(), Upper(lambda t: t**power, 0), 1.0, 2000, rng=1)
    times = np.geomspace(1e-16, 1, 2000)
    outside = np.maximum.accumulate(integrated_wiener_on(times, 2000) >= times**power, axis=1)
    assert result.times.min() > 0 and GRACE_SHARE * result.miss <= result.miss_bound <= result.miss
    for index in (1750, 1999):
        estimate = result.cdf(times[index])
        assert abs(estimate.value - outside[:, index].mean()) < 4 * np.sqrt(2) * estimate.stderr


@pytest.mark.parametrize("miss", [0.9, 1e-2])
@pytest.mark.parametrize("level", [lambda t: 0.5 * t**1.4, lambda t: t**1.45, lambda t: 3 * t**1.49])
def test_paths_leave_in_the_skipped_time_no_more_often_than_is_paid_for(level, miss):
    grace = pose_task(fpt.IntegratedWiener(), Upper(level, 0), 1.0, miss=miss).grace
    times = grace * np.geomspace(1e-12, 1, 400)
    closest = (integrated_wiener_on(times, 2000) / level(times)).max(axis=1)
    assert np.mean(closest >= 1) <= GRACE_SHARE * miss
    assert closest.max() > 0.1  # The bound is within a factor of ten of what paths do.


def test_noise_across_the_boundary_can_be_outrun_too(solve):
    result = solve(fpt.Wiener(), Upper(lambda t: t**0.4), 1.0, 300)
    assert result.times.min() > 0 and 0.4 < result.hit.mean() < 0.8


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.IntegratedWiener(), Upper(lambda t: 100 * t**1.5, 0)),
        (fpt.IntegratedWiener(), Upper(lambda t: 1e6 * t**1.6, 0)),
        (fpt.IntegratedWiener(sigma=lambda t: t), Upper(lambda t: t**2.6, 0)),
        (fpt.Wiener(), Upper(lambda t: 100 * np.sqrt(t))),
        (fpt.Wiener([-1e3, 0], [0, 1], x0=[1, 0]), Ball([0, 0], 1)),
    ],
)
def test_by_the_iterated_logarithm_a_slower_start_is_a_passage_at_once(process, boundary):
    assert not fpt.first_passage(process, boundary, 1.0, 3, rng=1).times.any()


def test_a_start_that_is_too_narrow_to_follow_is_an_error():
    with pytest.raises(ValueError, match=r"too narrowly.*Start a little inside"):
        fpt.first_passage(fpt.IntegratedWiener(), Upper(lambda t: t**1.499, 0), 1.0, 3, rng=1)


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.GaussMarkov(*KINETIC, x0=np.float32([0.6, 0.8, -1, -1])), Ball([0, 0], 1, components=[0, 1])),
        (fpt.IntegratedWiener(x0=np.float32([0.1, -1])), Upper(0.1, 0)),
        (fpt.IntegratedWiener(x0=np.float32([0.7, 1])), Lower(0.7, 0)),
    ],
)
def test_a_start_in_single_precision_is_on_the_boundary_to_that_precision(process, boundary):
    assert not boundary.contains(0, [process.x0])[0]
    assert fpt.first_passage(process, boundary, 1.0, 50, rng=1).times.min() > 0.02


def test_in_double_precision_the_same_start_is_outside():
    process = fpt.IntegratedWiener(x0=[float(np.float32(0.1)), -1])
    assert not fpt.first_passage(process, Upper(0.1, 0), 1.0, 3, rng=1).times.any()
