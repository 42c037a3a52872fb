"""The stated error is honest, and the law agrees with the sampler, with which it shares no method."""

import warnings

import numpy as np
import pytest
from scipy import stats

import fpt
from fpt._engines.law import march_state
from tests.engines.law.random_problems import random_problem
from tests.extremes.families import known_problems


def by_face(law, times):
    return np.array([law.cdf(times, face) for face in law.face_names])


def finest(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpt.AccuracyWarning)
        return problem.law(atol=1e-12)


@pytest.mark.filterwarnings("error::fpt.AccuracyWarning")
@pytest.mark.parametrize(
    "seeds", [range(75), pytest.param(range(75, 1500), marks=pytest.mark.slow)], ids=["short", "long"]
)
def test_the_error_holds_against_a_far_finer_solution(seeds):
    for problem in map(random_problem, seeds):
        exact = finest(problem)
        for atol in (1e-6, 1e-8):
            law = problem.law(atol=atol)
            error = np.abs(by_face(law, problem.times) - by_face(exact, problem.times)).max()
            assert error <= 3 * law.error, (problem.seed, atol)
        densities = exact.pdf(problem.times)
        is_visible = densities > 1e-20
        assert law.pdf(problem.times[is_visible]) == pytest.approx(densities[is_visible], rel=1e-4, abs=0), problem.seed


@pytest.mark.parametrize("seed", [286, 603, 647, 677, 794, 1294, 1337])
def test_pauses_of_the_noise_and_remote_kinks_do_not_stall_a_fine_solution(seed, monkeypatch):
    monkeypatch.setattr(march_state, "MOST_PANELS", 3000)
    assert finest(random_problem(seed)).error < 1e-10


@pytest.mark.parametrize("atol", [1e-6, 1e-11])
def test_the_error_holds_against_closed_forms(atol):
    ordinary = [known for known in known_problems(450, 2) if known.ordinary]
    assert len(ordinary) >= 225
    for known in ordinary:
        law = fpt.passage_law(known.process, known.boundary, known.horizon, atol)
        assert abs(law.probability(known.face) - known.exact) <= 3 * law.error <= 3 * atol, known.label


def chance_of_the_counts(problem, law, n):
    """The least binomial tail of the sampled count of a face by a time, and of how many such counts."""
    result = fpt.first_passage(problem.process, problem.boundary, problem.horizon, n, rng=problem.seed, n_jobs=1)
    times, faces = problem.times[3::4], range(len(law.face_names))
    counts = np.array([[np.sum((result.times <= t) & (result.faces == face)) for t in times] for face in faces])
    shares = by_face(law, times)
    low, high = np.clip(shares - 3 * law.error, 0, 1), np.clip(shares + 3 * law.error, 0, 1)
    return np.minimum(stats.binom.cdf(counts, n, low), stats.binom.sf(counts - 1, n, high)).min()


@pytest.mark.parametrize(
    ("count", "n"), [(40, 10_000), pytest.param(300, 400_000, marks=pytest.mark.slow)], ids=["short", "long"]
)
def test_the_sampler_agrees(count, n):
    chances = [chance_of_the_counts(problem, problem.law(), n) for problem in map(random_problem, range(count))]
    # Eight counts a problem, and two tails: a right law fails once in a thousand such runs.
    assert min(chances) > 1e-3 / (16 * count), np.argmin(chances)


def test_the_comparison_notices_a_level_that_is_slightly_off():
    problem = random_problem(0)
    process = problem.process
    moved = fpt.GaussMarkov(process.alpha, process.sigma, process.drift, process.x0 + 0.1)
    assert chance_of_the_counts(problem, fpt.passage_law(moved, problem.boundary, problem.horizon), 20_000) < 1e-7
