"""Jumps, silence, stiffness, odd regions and extreme scales."""

import math

import numpy as np
import pytest
from scipy import special

import fpt
from boundaries import Between, Holder, Sampled, Upper
from tests.checks import assert_within_error
from tests.engines.hard_laws import SCALARS, steps

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")

# These are known from a coarse grid, or from a formula that leaves something out, so the sampler judges them.
APPROXIMATE = {
    "noise_grows", "noise_tiny", "noise_tiny_leaky", "drift_kick", "drift_sets_in", "drift_jumps", "everything_moves",
    "everything_recorded", "level_drops", "level_rises", "level_steps_leaky", "level_kink", "level_sawtooth",
    "level_scalar_only", "level_closes_as_root", "level_from_infinity", "level_to_infinity", "level_with_pole",
    "level_with_steep_pole", "corridor_with_steep_poles", "level_recorded_densely", "corridor_jumps_aside",
    "level_for_an_instant", "long_horizon_brief_notch", "level_comes_back",
}  # fmt: skip
# The first has two intervals. The second takes seconds, and the others are blurred by rounding.
APART = {"wall_jumps_over", "level_interpolated", "level_single_precision", "daniels_offset", "daniels_brief"}
BY_NAME = {known.name: known for known in SCALARS}


def law_of(known):
    return fpt.passage_law(known.process, known.boundary, known.horizon)


@pytest.mark.parametrize("known", [known for known in SCALARS if known.name not in APPROXIMATE | APART], ids=str)
def test_closed_forms(known):
    assert known.measure(law_of(known)) == pytest.approx(known.values, rel=0, abs=2e-8)


@pytest.mark.parametrize("name", sorted(APPROXIMATE))
def test_against_the_sampler(name):
    known = BY_NAME[name]
    sampled = known.measure(known.solve(n=20_000, rng=1, n_jobs=1))
    for estimate, value in zip(sampled, known.measure(law_of(known)), strict=True):
        assert_within_error(estimate, value)


@pytest.mark.parametrize("name", ["level_single_precision", "daniels_offset", "daniels_brief"])
def test_a_level_that_rounding_blurs_is_warned_of(name):
    with pytest.warns(fpt.AccuracyWarning, match="error is about"):
        law = law_of(BY_NAME[name])
    assert 1e-8 < law.error < 1e-6
    assert BY_NAME[name].measure(law) == pytest.approx(BY_NAME[name].values, abs=law.error)


def test_a_region_of_two_moving_parts_is_left_to_the_sampler():
    with pytest.raises(ValueError, match="several parts that move.*first_passage"):
        law_of(BY_NAME["wall_jumps_over"])


@pytest.mark.slow
def test_a_callable_with_thousands_of_kinks_has_the_law_of_its_recording():
    known, grid = BY_NAME["level_interpolated"], np.linspace(0, 1, 2001)
    recorded = fpt.passage_law(known.process, Sampled(grid, 0.8 + 0.3 * np.sin(9 * grid)), known.horizon)
    assert known.measure(law_of(known)) == pytest.approx(known.measure(recorded), rel=0, abs=2e-8)


@pytest.mark.slow
def test_a_rough_curve_is_refused():
    def weierstrass(t):
        return 1 + 0.1 * sum(4 ** (-k / 2) * np.cos(4.0**k * t) for k in range(13))

    with pytest.raises(fpt.BudgetError, match="too rough.*first_passage"):
        fpt.passage_law(fpt.Wiener(), Holder(weierstrass, 0.5, 2.0), 1)


@pytest.mark.parametrize(
    ("process", "horizon", "time"),
    [
        (fpt.Wiener(1, 0), 2, 1),
        (fpt.Wiener(1, 0), 1, 1),
        (fpt.Wiener(1, 1e-30), 2, 1),
        (fpt.OrnsteinUhlenbeck(1, 0, 2), math.inf, math.log(2)),
        (fpt.Wiener(lambda t: 1.001 * np.cos(t), 0), 10, math.asin(1 / 1.001)),
    ],
)
def test_with_no_noise_the_law_is_an_atom(process, horizon, time):
    law = fpt.passage_law(process, 1, horizon)
    assert np.ravel(law.atoms()) == pytest.approx([time, 1], abs=1e-11)
    assert [law.mean(), law.quantile(0.3), law.variance(), law.pdf(time)] == pytest.approx(
        [time, time, 0, 0], abs=1e-11
    )


@pytest.mark.parametrize("horizon", [1000, math.inf])
def test_a_path_that_only_tends_to_the_level_does_not_reach_it(horizon):
    assert fpt.passage_law(fpt.OrnsteinUhlenbeck(3.3, 0, 0.7), 0.7, horizon).probability() == 0
    law = fpt.passage_law(fpt.OrnsteinUhlenbeck(1, steps([0, 1], [1, 0]), 1), 1, horizon)
    assert law.probability() == pytest.approx(special.erfc(1 / math.sqrt(math.expm1(2))), abs=1e-9)


def test_after_the_noise_stops_only_a_new_low_of_the_level_stops_paths():
    level = Sampled([0, 1, 2, 3, 4], [40, 40, 0.5, 2, -1])
    law = fpt.passage_law(fpt.Wiener(0, steps([0, 1], [1, 0])), level, 4)
    assert law.cdf([2, 3, 3.5, 3.75, 4]) == pytest.approx(special.ndtr([-0.5, -0.5, -0.5, 0.25, 1]), abs=1e-8)
    assert law.pdf([3.25, 3.75]) == pytest.approx([0, 3 * math.exp(-1 / 32) / math.sqrt(2 * math.pi)], abs=1e-7)


def test_a_sweep_through_the_far_tail_keeps_its_digits():
    law = fpt.passage_law(fpt.Wiener(0, steps([0, 1], [1, 0])), Sampled([0, 1, 21], [20, 20, 0]), 21)
    t = np.linspace(11, 20, 19)
    assert law.logpdf(t) == pytest.approx(-0.5 * (21 - t) ** 2 - 0.5 * math.log(2 * math.pi), abs=1e-4)


def test_a_jump_makes_an_atom_and_then_a_singular_density():
    law = fpt.passage_law(fpt.Wiener(), steps([0, 1], [math.inf, 0.5]), 2)
    assert np.ravel(law.atoms()) == pytest.approx([1, special.ndtr(-0.5)], abs=1e-9)
    assert law.cdf([np.nextafter(1, 0), 1]) == pytest.approx([0, special.ndtr(-0.5)], abs=1e-9)
    assert law.quantile([0.01, 0.3]) == pytest.approx([1, 1])
    wait = 2.0**-40
    assert law.pdf(1 + wait) == pytest.approx(math.exp(-1 / 8) / (2 * math.pi * math.sqrt(wait)), rel=1e-5)


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_low_noise_spreads_the_time_in_proportion(noise):
    law = fpt.passage_law(fpt.OrnsteinUhlenbeck(1, noise, 2), 1, 5)
    assert law.mean() == pytest.approx(math.log(2) - 0.1875 * noise**2, abs=1e-11)
    assert law.variance() == pytest.approx(0.375 * noise**2, rel=5 * noise**2 + 1e-8)


def test_moments_that_do_not_exist():
    assert fpt.passage_law(fpt.Wiener(), 1, math.inf).mean() == math.inf
    law = fpt.passage_law(fpt.Wiener(-1), 1, math.inf)
    assert [law.mean(), law.variance(), law.quantile(0.5)] == [math.inf] * 3
    assert [law.mean("upper"), law.sf(math.inf)] == pytest.approx([1, -math.expm1(-2)], abs=1e-8)


def test_a_curve_that_no_table_fits_is_refused(monkeypatch):
    monkeypatch.setattr("fpt._tables.probing._MOST_PIECES", 2**10)
    with pytest.raises(fpt.BudgetError, match="too rough.*first_passage"):
        fpt.passage_law(fpt.Wiener(), lambda t: 1 + 0.1 * np.sin(1e7 * t), 1)


def test_too_many_panels_are_refused(monkeypatch):
    monkeypatch.setattr("fpt._engines.law.march_state.MOST_PANELS", 300)
    with pytest.raises(fpt.BudgetError, match="more than 300 panels.*first_passage"):
        fpt.passage_law(fpt.OrnsteinUhlenbeck(1, 1, np.sin), 9, math.inf)


def test_a_dip_long_before_the_first_usual_probe_is_seen():
    def level(t):
        return np.where((t > 1e-10) & (t < 9e-10), 0.0, 1.0)

    early = fpt.passage_law(fpt.Wiener(), steps([0, 1e-10, 9e-10], [1, 0, 1]), 1).probability()
    assert fpt.passage_law(fpt.Wiener(), level, 1).probability() == pytest.approx(early, abs=1e-8)


def test_the_tail_of_an_unstable_process_between_moving_levels():
    """Free paths would spread past the range of floats. The law repeats with the levels' period."""
    law = fpt.passage_law(fpt.GaussMarkov(20, 1), Between(-1, lambda t: 1 + 0.1 * np.sin(2 * np.pi * t)), 30)
    first, last = np.diff(law.logpdf([5, 6, 29, 30]))[::2]
    assert last == pytest.approx(first, abs=1e-5)


def test_a_drift_that_runs_away():
    law = fpt.passage_law(fpt.GaussMarkov(-1, 1, lambda t: -t), 1, math.inf)
    same = fpt.passage_law(fpt.OrnsteinUhlenbeck(1, 1), lambda t: t + np.exp(-t), 30)
    assert law.probability() == pytest.approx(same.probability(), abs=1e-9)


def test_faces_take_turns_on_one_side():
    region = Upper(lambda t: 1 + t).named("early") & Upper(2.0).named("late")
    law, line = fpt.passage_law(fpt.Wiener(), region, 3), fpt.passage_law(fpt.Wiener(), lambda t: 1 + t, 1)
    assert law.probability("early") == pytest.approx(line.probability(), abs=1e-9)
    assert law.cdf(0.99, "late") == 0 < law.probability("late")


def test_a_start_outside_leaves_at_once():
    law = fpt.passage_law(fpt.Wiener(x0=3), Between(-1, 1), 1)
    assert [law.cdf(0, "upper"), law.probability("lower"), law.mean(), law.sf(0), law.pdf(0.5)] == [1, 0, 0, 0, 0]


def work_of(process, level, horizon):
    state = fpt.passage_law(process, level, horizon)._reader.solution._march.state
    return np.array([state["attempts"], state["restarts"] + 1])


def test_the_work_is_linear_in_the_horizon_and_in_the_knots():
    forced = fpt.GaussMarkov(-2.0, 0.7, lambda t: 1 + 0.8 * np.sin(2 * np.pi * t))
    assert (work_of(forced, 1.9, 500) <= 12 * work_of(forced, 1.9, 50)).all()
    drive = Sampled(np.arange(3001) * 1e-4, np.random.default_rng(0).normal(size=3001))
    recorded = fpt.OrnsteinUhlenbeck(100, 10, drive)
    assert (work_of(recorded, 2.5, 0.3) <= 12 * work_of(recorded, 2.5, 0.03)).all()


def test_a_stiff_process_that_has_settled_costs_nothing_more():
    assert work_of(fpt.OrnsteinUhlenbeck(1e8, 1e4), 6, 1e4)[0] < 100
