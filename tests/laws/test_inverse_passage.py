"""The barrier that gives a stated law."""

import numpy as np
import pytest
from scipy import special

import fpt
from boundaries import Lower, Upper
from tests.checks import assert_within_error
from tests.engines.known_laws import daniels

YEARS = np.array([0.5, 1, 2, 3, 5, 7, 10, 30])


def daniels_cdf(t):
    """By the method of images."""
    level, root = daniels(t), np.sqrt(t)
    return special.ndtr(-level / root) + 0.5 * special.ndtr((level - 1) / root) + 0.5 * special.ndtr((level - 2) / root)


def test_it_recovers_the_barrier_of_daniels():
    t = np.linspace(0.005, 1, 200)
    barrier = fpt.inverse_passage(fpt.Wiener(), t, daniels_cdf(t))
    assert barrier(t) == pytest.approx(daniels(t), abs=3e-4)
    assert barrier(t[20:]) == pytest.approx(daniels(t[20:]), abs=5e-6)
    assert barrier(0) == barrier(t[0])
    assert fpt.passage_law(fpt.Wiener(), barrier, 1).cdf(t) == pytest.approx(daniels_cdf(t), abs=1e-8)


@pytest.mark.parametrize(
    ("process", "cdf", "side"),
    [
        (fpt.Wiener(0.05, 0.3, x0=4.6), -np.expm1(-0.02 * YEARS), "lower"),
        (fpt.OrnsteinUhlenbeck(5, 0.1, np.sin), -np.expm1(-0.5 * YEARS), "upper"),
        (fpt.Wiener(1, 1e-4), -np.expm1(-0.02 * YEARS), "upper"),
        (fpt.Wiener(), np.array([0, 0, 0.1, 0.1 + 1e-7, 0.9, 0.9001, 0.95, 1 - 1e-9]), "lower"),
    ],
)
def test_its_barrier_gives_back_the_cdf(process, cdf, side):
    region = (Upper if side == "upper" else Lower)(fpt.inverse_passage(process, YEARS, cdf, side))
    assert fpt.passage_law(process, region, 30).cdf(YEARS) == pytest.approx(cdf, abs=1e-8)
    assert_within_error(fpt.first_passage(process, region, 30, 20_000, rng=0, n_jobs=1).cdf(YEARS[2:5]), cdf[2:5])


def test_the_origin_may_be_stated():
    barrier = fpt.inverse_passage(fpt.Wiener(), [0, 4], [0, 2 * special.ndtr(-1)])
    assert barrier.times.tolist() == [0, 4] and barrier.values == pytest.approx([2, 2], abs=1e-7)


@pytest.mark.parametrize(
    ("times", "cdf", "message"),
    [
        ([1, 2], [0.2, 0.1], "does not rise"),
        ([1, 2], [0.2, 0.2], "does not rise"),
        ([1, 2], [0.2, 1.0], "below 1"),
        ([1, 2], [-0.1, 0.5], "at least 0"),
        ([0, 2], [0.1, 0.5], "at t=0"),
        ([1, 2], [0, 0], "0 throughout"),
        ([2, 1], [0.1, 0.2], "must increase"),
        ([1, 2], [0.1], "one length"),
        ([1, 2], [0.1, np.nan], "finite"),
    ],
)
def test_a_cdf_that_no_barrier_gives_is_an_error(times, cdf, message):
    with pytest.raises(ValueError, match=message):
        fpt.inverse_passage(fpt.Wiener(), times, cdf)


@pytest.mark.parametrize(
    ("process", "side", "message"),
    [
        (fpt.Wiener(1, 0), "upper", "too little noise"),
        (fpt.Wiener(x0=[0, 0]), "upper", "scalar"),
        (fpt.Wiener(), "up", "side"),
    ],
)
def test_a_process_or_a_side_that_cannot_serve_is_an_error(process, side, message):
    with pytest.raises(ValueError, match=message):
        fpt.inverse_passage(process, [1, 2], [0.1, 0.2], side)
