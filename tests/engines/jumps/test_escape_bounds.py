"""With no horizon: paths are called survivors only where a bound allows it."""

import math

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Between, Lower, Sampled, Upper
from fpt._engines.accuracy import Accuracy
from fpt._engines.jumps import jump_sampler
from fpt._engines.jumps.jump_moments import jump_moments
from fpt._engines.motions import event_sampler
from fpt._problem import pose
from tests.checks import assert_within_error
from tests.engines.jumps.jump_laws import ruin_probability, ruin_with_interest


def for_ever(process, boundary, n=4000, **options):
    return fpt.first_passage(process, boundary, math.inf, n, rng=1, n_jobs=1, **options)


def insurer(claims=np.log, premium=1.5, sigma=0.0, reserve=3.0, interest=0.0):
    return fpt.WithJumps(fpt.GaussMarkov(interest, sigma, premium, reserve), 1.0, claims)


def nearest_gone(process, boundary, states, miss, time=1.0):
    """The first of the states that counts as a survivor."""
    motion = event_sampler(pose(process, boundary, math.inf), Accuracy(miss=miss), 0).system.motion
    is_gone = motion.is_gone(time, states)
    assert is_gone.any() and not is_gone[0]
    return states[is_gone.argmax()]


@pytest.mark.parametrize(("premium", "sigma"), [(1.5, 0.0), (1.5, 1.0), (1.05, 0.0), (30.0, 5.0)])
def test_the_bound_holds_and_is_nearly_lundbergs(premium, sigma):
    reserve = nearest_gone(insurer(premium=premium, sigma=sigma), Lower(0.0), np.arange(0, 1000, 0.1), miss=4e-9)
    assert ruin_probability(reserve, premium, sigma) <= 1e-9 < ruin_probability(0.75 * reserve, premium, sigma)


def test_the_bound_holds_with_interest():
    reserve = nearest_gone(insurer(premium=0.8, interest=0.05), Lower(0.0), np.arange(0, 1000, 0.1), miss=4e-6)
    assert ruin_with_interest(reserve, 0.8, 0.05) <= 1e-6 < ruin_with_interest(0.4 * reserve, 0.8, 0.05)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x0: fpt.WithJumps(fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=x0), 1.0, stats.expon()),
        lambda x0: fpt.Resetting(fpt.Wiener(x0=x0), 1.0, to=0.0),
    ],
    ids=["leaky", "resetting"],
)
def test_the_bound_for_a_returning_path_holds_against_paths(wrap):
    level = lambda t: 30 + t  # noqa: E731
    start = nearest_gone(wrap(0.0), Upper(level), np.arange(30, -30, -0.1), miss=0.4, time=1e-3)
    chances = [
        fpt.first_passage(wrap(x0), Upper(level), 30.0, 4000, rng=1).probability().value for x0 in (start, 29.99)
    ]
    assert chances[0] <= 0.1 < chances[1]


@pytest.mark.parametrize("direction", [1.0, -1.0])
@pytest.mark.parametrize(
    ("law", "moment"),
    [
        (stats.norm(0.3, 0.5), lambda r: np.exp(0.3 * r + 0.125 * r**2)),
        (stats.gamma(0.5, scale=0.3), lambda r: (1 - 0.3 * r) ** -0.5),
        (stats.poisson(0.7), lambda r: np.exp(0.7 * np.expm1(r))),
    ],
)
def test_the_bound_on_the_cumulant_is_close_above_it(law, moment, direction):
    exponents = np.array([1e-3, 0.1, 1.0, 1.5])
    bound = jump_moments([fpt.WithJumps(fpt.Wiener(), 2.0, law)], direction).cumulant(exponents)
    exact = 2 * (moment(direction * exponents) - 1)
    assert np.all(exact <= bound) and np.all(bound <= exact + 0.01 * (np.abs(exact) + exponents))


@pytest.mark.parametrize(
    ("process", "boundary", "exact"),
    [
        (insurer(premium=1.0, interest=0.05), Lower(0.0), ruin_with_interest(3.0, 1.0, 0.05)),
        (insurer(premium=0.0), Lower(lambda t: -1.5 * t), ruin_probability(3.0, 1.5, 0.0)),
        (insurer(premium=Sampled([0, 5], [1.5, 1.5], "step")), Between(0.0, math.inf), ruin_probability(3.0, 1.5, 0.0)),
        (insurer(lambda u: -stats.lomax(7, scale=6).isf(u), reserve=0.0), Lower(0.0), 1 / 1.5),
        (fpt.WithJumps(fpt.Wiener(0, 0), 1.0, lambda u: np.where(u < 0.6, -1, 1)), Upper(3.0), (0.4 / 0.6) ** 3),
        (fpt.WithJumps(fpt.OrnsteinUhlenbeck(1.0, 0.0), 1.0, -1.0), Upper(0.5), 0.0),
        (fpt.Resetting(fpt.Wiener(-1.0, 0.0), 1.0), Upper(0.5), 0.0),
    ],
    ids=["interest", "receding level", "recorded premium", "power tail", "lattice", "jumps away", "drifts away"],
)
def test_the_chance_of_ever_leaving(process, boundary, exact):
    result = for_ever(process, boundary)
    assert_within_error(result.probability(), exact)
    assert 0 < result.miss_bound <= result.miss


def test_an_escape_from_a_callable_is_only_estimated():
    assert for_ever(insurer(), 0.0, 50).certified
    assert not for_ever(insurer(premium=lambda t: 1.5 + 0 * t), 0.0, 50).certified


def test_a_heavy_tail_with_no_useful_bound_is_refused():
    with pytest.raises(fpt.BudgetError, match=r"too heavy a tail for Lundberg's bound.*finite horizon"):
        for_ever(insurer(lambda u: -stats.lomax(2.5, scale=1.5).isf(u)), 0.0)


def test_a_heavy_tail_needs_no_bound_where_every_path_leaves():
    heavy = fpt.WithJumps(fpt.Wiener(-3.0), 1.0, stats.lomax(1.5))
    assert for_ever(heavy, Between(-5.0, 5.0)).probability().value == 1
    assert for_ever(fpt.WithJumps(fpt.Wiener(-3.0), 1.0, stats.lomax(0.5)), 5.0).probability().value == 1


def test_a_level_that_is_met_only_after_ages_is_refused():
    with pytest.raises(fpt.BudgetError, match="out of reach"):
        for_ever(fpt.WithJumps(fpt.OrnsteinUhlenbeck(1.0, 1.0), 1.0, 0.1), 100.0)


def test_paths_with_no_drift_run_out_of_work():
    with pytest.raises(fpt.BudgetError, match=r"No bound shows .* no mean drift.*\. Pass a finite horizon"):
        for_ever(insurer(premium=1.0), 0.0, max_work=1e4)


@pytest.mark.parametrize("core", [fpt.Wiener(), fpt.Diffusion(0.0, 1.0, 0.0)], ids=["walk", "thinning"])
def test_they_do_so_before_the_whole_batch_has_been_followed(core, monkeypatch):
    """Moving all the paths together would take some 50 times `max_work`."""
    monkeypatch.setattr(jump_sampler, "_MOST_STEPS_A_GROUP", 2**14)
    sampler = event_sampler(pose(fpt.WithJumps(core, 1.0, stats.norm()), 1.0, math.inf), Accuracy(max_work=3e5), 0)
    paths = sampler.paths(0, 10_000, lambda: None)
    with pytest.raises(fpt.BudgetError, match="no mean drift"):
        sampler._follow_for_ever(paths)
    assert paths.records["steps"].sum() < 15 * 3e5


def test_paths_are_the_same_in_any_groups(monkeypatch):
    whole = for_ever(insurer(sigma=1.0), 0.0, 300)
    monkeypatch.setattr(jump_sampler, "_MOST_STEPS_A_GROUP", 100)
    assert np.array_equal(for_ever(insurer(sigma=1.0), 0.0, 300).states, whole.states)
