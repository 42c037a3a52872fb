"""The 95% intervals of weighted estimates cover the exact value on at least 90% of 200 runs."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import fpt
from boundaries import Ball, Between, Box

from ...exact import ou_mean_time
from ...extremes.families import corridor_probability, exit_probability
from .test_rare import RARE_WIENER, sphere
from .test_reach import FALLING, INF, OU, RUIN

pytestmark = pytest.mark.filterwarnings("ignore::fpt.AccuracyWarning")

RUNS = 200
LEVY, ARRIVAL = stats.levy(scale=36), stats.invgauss(1 / 9, scale=81)


def ruin_by(t):
    return corridor_probability(0.05, 10, -1, t)


# Given its face, the time of a drifting Wiener process has the mean (w coth w − b coth b), with b the gap behind it.
RUIN_MEAN = 10.05 / math.tanh(10.05) - 0.05 / math.tanh(0.05)
RUIN_MEDIAN = optimize.brentq(lambda t: ruin_by(t) / RUIN - 0.5, 1, 50)
RUIN_DENSITY = (ruin_by(9.001) - ruin_by(8.999)) / 0.002

# A problem, the paths of a run, and pairs of an estimator and its exact value.
# fmt: off
CASES = {
    "level": ((fpt.Wiener(), 6.0, 1.0), 2000, [
        (lambda r: r.cdf([0.1, 0.3, 0.6, 1]), LEVY.cdf([0.1, 0.3, 0.6, 1])),
        (lambda r: r.pdf([0.6, 0.9]), LEVY.pdf([0.6, 0.9])),
        (lambda r: r.quantile([1e-20, 1e-9]), LEVY.ppf([1e-20, 1e-9])),
    ]),
    "certain arrival": ((fpt.Wiener(1.0), 9.0, INF), 2000, [
        (lambda r: r.mean(), 9.0),
        (lambda r: r.variance(), 9.0),
        (lambda r: r.quantile([1e-9, 0.5, 0.99]), ARRIVAL.ppf([1e-9, 0.5, 0.99])),
        (lambda r: r.sf([5, 9, 20]), ARRIVAL.sf([5, 9, 20])),
        (lambda r: r.pdf([2, 8, 20]), ARRIVAL.pdf([2, 8, 20])),
    ]),
    "near level": ((FALLING, Between(-0.05, 10), INF), 1500, [
        (lambda r: r.probability("upper"), RUIN),
        (lambda r: r.probability("lower"), 1 - RUIN),
        (lambda r: r.cdf([3, 6, 10, 40], face="upper"), [ruin_by(t) for t in (3, 6, 10, 40)]),
        (lambda r: r.pdf(9, face="upper"), RUIN_DENSITY),
        (lambda r: r.mean(face="upper"), RUIN_MEAN),
        (lambda r: r.quantile(0.5, face="upper"), RUIN_MEDIAN),
    ]),
    "steady exit": ((OU, Between(-1.5, 5), INF), 800, [
        (lambda r: r.probability("upper"), exit_probability(0, 1.5, 5)),
    ]),
    "steady rate": ((OU, 4.0, 100.0), 1000, [
        (lambda r: r.pdf([15, 50, 90], bandwidth=10), 1 / ou_mean_time(4)),
    ]),
    "box": ((fpt.Wiener(x0=np.zeros(3)), Box([-6, -7, -INF], [6, 6, 9]), 1.0), 1000, [
        (lambda r: r.probability(0), RARE_WIENER),
        (lambda r: r.probability(), 3 * RARE_WIENER + 2 * stats.norm.sf(7)),
    ]),
    "ball": ((fpt.Wiener(x0=np.zeros(4)), Ball(np.zeros(4), 7), 1.0), 500, [
        (lambda r: r.cdf([0.7, 1]), [sphere(4, 7, 0.7), sphere(4, 7)]),
    ]),
    "target": ((fpt.Wiener(x0=[7, 0, 0]), ~Ball([0, 0, 0], 1), 1.0), 1000, [
        (lambda r: r.probability(), RARE_WIENER / 7),
    ]),
}
# fmt: on


def assert_all_cover(results, questions):
    def covers(result):
        intervals = [(*ask(result).interval(0.95), exact) for ask, exact in questions]
        return np.hstack([(low <= exact) & (exact <= high) for low, high, exact in intervals])

    shares = np.mean([covers(result) for result in results], axis=0)
    print(shares)
    assert np.all(shares >= 0.9), shares


@pytest.mark.parametrize("name", ["near level", "steady exit"])
def test_intervals_cover_on_the_parts_of_a_long_run(name):
    """Paths are independent, so this is as good as a seed for each part, and needs only one plan."""
    problem, n, questions = CASES[name]
    whole = fpt.first_passage(*problem, RUNS * n, rare=True, rng=0)
    parts = (
        whole._changed(times=whole.times[rows], faces=whole.faces[rows], _weights=whole.weights[rows])
        for rows in np.split(np.arange(whole.n), RUNS)
    )
    assert_all_cover(parts, questions[:3])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_over_seeds(name):
    problem, n, questions = CASES[name]
    solve = partial(fpt.first_passage, *problem, n, rare=True)
    assert_all_cover((solve(rng=seed) for seed in range(RUNS)), questions)
