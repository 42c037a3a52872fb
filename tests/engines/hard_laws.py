"""Unusual but legitimate problems, with answers from time changes, symmetries, closed forms and a PDE."""

import math
from functools import partial

import numpy as np
from scipy import integrate, special, stats

from boundaries import Ball, Between, Box, Ellipsoid, HalfSpace, Holder, Implicit, Lower, Polytope, Sampled, Upper
from fpt import GaussMarkov, IntegratedWiener, OrnsteinUhlenbeck, Rotation, Wiener
from tests.checks import share_of
from tests.engines.known_laws import LAWS, Law, cdf_at, daniels, mean_and_cdf
from tests.exact import ball_cdf, line_cdf, ou_mean_time, pde_cdf

INF = math.inf


def law(name, process, boundary, horizon, times, cdf):
    return Law(name, process, boundary, horizon, cdf_at(*times), lambda: [cdf(t) for t in times])


def clocked(name, sigma, clock, horizon=1.0, times=(0.3, 0.6, 1.0), level=0.5):
    """With no drift, X is a Wiener process in the clock ∫sigma²."""
    return law(name, Wiener(sigma=sigma), level, horizon, times, lambda t: line_cdf(clock(t), level))


def returning(name, alpha, clock, horizon=1.0, times=(0.3, 0.6, 1.0), x0=-0.5):
    """X = gain (x0 + W(clock)) is zero when W(clock) is −x0, whatever the gain."""
    return law(name, GaussMarkov(alpha, 1.0, x0=x0), 0.0, horizon, times, lambda t: line_cdf(clock(t), -x0))


def by_pde(name, upper, lower=None, *, jumps=(), times=(0.45, 1.0), **coefficients):
    """Where a level is infinite or missing, the PDE has one that is out of reach."""
    process = GaussMarkov(**{"alpha": 0.0, "sigma": 1.0, **coefficients})
    levels = {"upper": (lambda t: min(upper(np.float64(t)), 6.0)) if callable(upper) else upper}
    levels["lower"] = (lambda t: max(lower(np.float64(t)), -6.0)) if callable(lower) else lower or -6.0
    cdf = partial(pde_cdf, jumps=jumps, **levels, **coefficients)
    return law(name, process, Upper(upper) if lower is None else Between(lower, upper), times[-1], times, cdf)


def steps(times, values):
    return Sampled(times, values, "step")


def switch(time, before, after):
    return lambda t: np.where(t < time, before, after)


def onset(t):
    """Before it rises, this is nothing but the rounding of 1 + tanh."""
    return 0.5 * (1 + np.tanh(60 * (t - 0.7)))


def in_units(name, second, metre, origin=0.0):
    """The known laws `ou_sine` and `daniels`, in other units."""

    def mean(t):
        return origin + metre * (0.5 + 0.4 * np.sin(2 * np.pi * t / second))

    reverting = OrnsteinUhlenbeck(2 / second, 0.7 * metre / second**0.5, mean, origin)
    free = Wiener(sigma=metre / second**0.5, x0=origin)
    return [
        Law(f"ou_sine_{name}", reverting, origin + metre, 2 * second, cdf_at(*second * np.array([0.5, 1, 2])),
            LAWS["ou_sine"].expected),
        Law(f"daniels_{name}", free, lambda t: origin + metre * daniels(t / second), second,
            cdf_at(*second * np.array([0.25, 0.5, 1])), LAWS["daniels"].expected),
    ]  # fmt: skip


def dip_cdf(t, time, level):
    """A barrier that exists for one instant."""
    return (t >= time) * special.ndtr(-level / math.sqrt(time))


def window_cdf(t, start, level):
    """A barrier that exists from `start` on."""
    below = integrate.quad(lambda x: stats.norm.pdf(x, 0, start**0.5) * line_cdf(t - start, level - x), -9, level)
    return dip_cdf(t, start, level) + below[0]


def ever(name, process, boundary, chance):
    return Law(name, process, boundary, INF, lambda result: [result.probability()], [chance])


_GRID = np.linspace(0, 1, 2001)

# fmt: off
CHANGING_NOISE = [
    clocked("noise_jumps", switch(0.4, 0.5, 2.0), lambda t: 0.25 * min(t, 0.4) + 4 * max(t - 0.4, 0)),
    clocked("noise_steps", steps([0, 0.4], [0.5, 2]), lambda t: 0.25 * min(t, 0.4) + 4 * max(t - 0.4, 0)),
    clocked("noise_pauses", steps([0, 0.2, 0.7], [1, 0, 1]), lambda t: min(t, 0.2) + max(t - 0.7, 0)),
    clocked("noise_starts_late", switch(0.2, 0.0, 1.0), lambda t: t - 0.2),
    clocked("noise_stops", switch(0.35, 1.0, 0.0), lambda t: min(t, 0.35)),
    clocked("noise_from_zero", lambda t: 3 * t, lambda t: 3 * t**3),
    clocked("noise_ramp", Sampled([0, 1], [0, 3]), lambda t: 3 * t**3),
    clocked("noise_fades_out", lambda t: np.sqrt(1 - t), lambda t: t - t * t / 2),
    clocked("noise_cusp", lambda t: 2 * np.abs(t - 0.4) ** 0.5, lambda t: 0.32 + 2 * (t - 0.4) * abs(t - 0.4)),
    clocked("noise_changes_sign", lambda t: np.sin(9 * t), lambda t: t / 2 - np.sin(18 * t) / 36),
    clocked("noise_flat_start", lambda t: 3 * np.exp(-0.3 / t),
            lambda t: integrate.quad(lambda s: 9 * np.exp(-0.6 / s), 0, t)[0]),
    clocked("noise_touches_zero", lambda t: 1 - np.cos(9 * t),
            lambda t: 1.5 * t - np.sin(9 * t) / 4.5 + np.sin(18 * t) / 36),
    clocked("noise_sets_in", onset, lambda t: integrate.quad(lambda s: onset(s) ** 2, 0, t)[0], times=(0.8, 1)),
    clocked("noise_burst", steps([0, 0.4, 0.4 + 2**-30], [0.3, 2**15, 0.3]), lambda t: 0.09 * t + (t > 0.4)),
    clocked("noise_grows", lambda t: np.exp(20 * (t - 0.3)), lambda t: np.exp(40 * (t - 0.3)) / 40, 1.0, (0.35, 0.5)),
    clocked("noise_dies_away", lambda t: np.exp(-t), lambda t: -np.expm1(-2 * t) / 2, INF, (0.3, 2, INF)),
    clocked("noise_stops_for_ever", steps([0, 0.5], [1, 0]), lambda t: min(t, 0.5), INF, (0.3, INF)),
    clocked("noise_waits_long", steps([0, 1e4], [0, 1]), lambda t: t - 1e4, 1e4 + 1, (1e4 + 0.3, 1e4 + 1)),
    law("noise_tiny", Wiener(1.0, 1e-5), 1.0, 2.0, (1 - 1e-5, 1, 1 + 1e-5), lambda t: special.ndtr((t - 1) * 1e5)),
    law("noise_tiny_leaky", OrnsteinUhlenbeck(1.0, 1e-5, 2.0), 1.0, INF, np.log(2) + np.array([-1e-5, 0, 5e-6]),
        lambda t: special.ndtr((t - np.log(2)) / (1e-5 * 0.375**0.5))),
]

CHANGING_DRIFT = [
    returning("stiff", -1e8, lambda t: np.expm1(2e8 * t) / 2e8, 10.0, (1e-8, 2e-8), x0=-1e-4),
    returning("stiff_from_afar", -1e4, lambda t: np.expm1(2e4 * t) / 2e4, INF, (1.4e-3, 1.5e-3), x0=-1e4),
    returning("nearly_no_rate", -1e-14, lambda t: t),
    returning("unstable", 2.0, lambda t: -np.expm1(-4 * t) / 4, 1000.0, (0.3, 1, 1000)),
    returning("unstable_for_ever", 2.0, lambda t: -np.expm1(-4 * t) / 4, INF, (0.3, INF)),
    returning("stiff_and_unstable", 1e4, lambda t: -np.expm1(-2e4 * t) / 2e4, 1.0, (1e-4, 1), x0=-0.01),
    returning("rate_jumps", switch(0.4, 0.0, -3.0), lambda t: min(t, 0.4) + np.expm1(6 * max(t - 0.4, 0)) / 6),
    returning("rate_turns_stiff", steps([0, 0.4], [0, -1e5]),
              lambda t: min(t, 0.4) + np.expm1(2e5 * max(t - 0.4, 0)) / 2e5, times=(0.3, 0.40005, 0.40007)),
    returning("rate_fades", lambda t: -1 / (1 + t), lambda t: ((1 + t) ** 3 - 1) / 3, INF, (0.3, 3)),
    returning("rate_changes_sign", lambda t: 3 * np.cos(9 * t),
              lambda t: integrate.quad(lambda s: np.exp(-2 / 3 * np.sin(9 * s)), 0, t)[0]),
    law("pinned", GaussMarkov(lambda t: -1 / (1 - t), 1.0), 0.5, 1 - 1e-6, (0.5, 1 - 1e-6),
        lambda t: line_cdf(t / (1 - t), 0.5, -0.5)),
    law("drift_follows_level", Wiener(lambda t: 20 * np.cos(40 * t)), lambda t: 0.5 + 0.5 * np.sin(40 * t), 1.0,
        (0.3, 1), lambda t: line_cdf(t, 0.5)),
    law("drift_cusp", Wiener(lambda t: 1.5 * np.sqrt(t)), lambda t: 0.5 + t**1.5, 1.0, (0.3, 1),
        lambda t: line_cdf(t, 0.5)),
    law("drift_kick", Wiener(steps([0, 0.5, 0.5 + 2**-30], [0, 2**29, 0])), 1.0, 1.0, (0.4, 1),
        lambda t: pde_cdf(t, upper=switch(0.5, 1.0, 0.5), lower=-6, jumps=[0.5])),
    law("stiff_forced", GaussMarkov(-1e5, 1.0, lambda t: 1e5 * np.sin(t) + np.cos(t), x0=-0.01), np.sin, 5.0,
        (1e-5, 2e-5), lambda t: line_cdf(np.expm1(2e5 * t) / 2e5, 0.01)),
    by_pde("drift_sets_in", 0.8, alpha=-3.0, drift=lambda t: 3 * onset(t)),
    by_pde("drift_jumps", 0.8, alpha=-1.0, drift=switch(0.3, -1.0, 2.0), jumps=[0.3]),
    by_pde("everything_moves", lambda t: 0.8 + 0.2 * np.sin(7 * t), lambda t: -1 + t * t / 2, x0=0.1,
           alpha=lambda t: 1 - 4 * t, sigma=lambda t: 0.6 + np.abs(t - 0.5), drift=lambda t: np.cos(5 * t)),
    by_pde("everything_recorded", Sampled([0, 0.3, 1], [1, 0.5, 1.2]), steps([0, 0.6], [-1, -0.4]), jumps=[0.2, 0.6],
           alpha=Sampled([0, 0.7, 1], [1, -3, 0]), sigma=steps([0, 0.2], [1.2, 0.7]), drift=Sampled([0, 1], [1, -1])),
    Law("thousands_of_relaxations", OrnsteinUhlenbeck(100, 10), 2.2, 1e6, mean_and_cdf(), [ou_mean_time(2.2) / 100]),
]

ODD_LEVELS = [
    by_pde("level_drops", switch(0.4, 1.0, 0.2), jumps=[0.4]),
    by_pde("level_rises", switch(0.4, 0.3, 1.0), jumps=[0.4]),
    by_pde("level_steps_leaky", steps([0, 0.25, 0.5], [1, 0.1, 0.7]), alpha=-2.0, jumps=[0.25, 0.5]),
    by_pde("level_kink", lambda t: 0.3 + 2 * np.abs(t - 1 / 3)),
    by_pde("level_sawtooth", lambda t: 0.4 + 3 * (t % 0.3), jumps=[0.3, 0.6, 0.9]),
    by_pde("level_scalar_only", lambda t: 1.0 if t < 0.3 else math.exp(-t), jumps=[0.3]),
    by_pde("level_closes_as_root", lambda t: np.sqrt(1 - t), times=(0.45, 0.9)),
    by_pde("level_from_infinity", lambda t: 0.3 / t),
    law("level_huge_for_long", Wiener(), lambda t: np.where(t < 0.6, 9 * np.exp(170 * (0.6 - t)), 0.5), 1.0, (0.7, 1),
        lambda t: window_cdf(t, 0.6, 0.5)),
    by_pde("level_to_infinity", lambda t: 0.5 / (1 - t)),
    by_pde("level_with_pole", lambda t: 0.2 / np.abs(t - 0.3)),
    by_pde("level_with_steep_pole", lambda t: 0.5 + 1e-4 / (t - 0.3) ** 4),
    by_pde("corridor_with_steep_poles", lambda t: 0.5 + 1e-4 / (t - 0.3) ** 4, lambda t: -1 - 1e-8 / (t - 0.6) ** 6),
    by_pde("level_interpolated", lambda t: np.interp(t, _GRID, 0.8 + 0.3 * np.sin(9 * _GRID))),
    by_pde("level_recorded_densely", Sampled(_GRID, 0.8 + 0.3 * np.sin(9 * _GRID)), alpha=-1.0),
    by_pde("corridor_jumps_aside", switch(0.4, 1.0, 3.0), switch(0.4, -1.0, 0.5), jumps=[0.4]),
    law("level_single_precision", Wiener(), lambda t: (0.5 + t).astype(np.float32), 1.0, (0.3, 1),
        lambda t: line_cdf(t, 0.5, -1)),
    law("level_cancels", Wiener(), lambda t: (1e6 + t + 0.5) - 1e6, 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5, -1)),
    law("level_explodes", Wiener(), lambda t: 0.5 + np.exp(2000 * (t - 0.5)), 1.0, (0.3, 0.49),
        lambda t: line_cdf(t, 0.5)),
    law("level_large_not_infinite", Wiener(), switch(0.3, 1e30, 0.5), 1.0, (0.4, 1), lambda t: window_cdf(t, 0.3, 0.5)),
    law("level_mostly_large", Wiener(), lambda t: np.where(t < 0.25, daniels(t), 1e30), 1.0, (1,),
        lambda t: LAWS["daniels"].expected[0]),
    law("level_switched_on", Wiener(), steps([0, 0.3], [INF, 0.5]), 1.0, (0.4, 1), lambda t: window_cdf(t, 0.3, 0.5)),
    law("level_called_on", Wiener(), switch(0.3, INF, 0.5), 1.0, (0.4, 1), lambda t: window_cdf(t, 0.3, 0.5)),
    law("level_switched_off", Wiener(), steps([0, 0.3], [0.5, INF]), INF, (0.2, INF),
        lambda t: line_cdf(min(t, 0.3), 0.5)),
    law("level_shuts", Wiener(), steps([0, 0.3], [0.5, -INF]), 1.0, (0.29, 0.3),
        lambda t: line_cdf(t, 0.5) if t < 0.3 else 1),
    law("level_at_the_horizon", Wiener(), steps([0, 1], [INF, 0.5]), 1.0, (0.9, 1), lambda t: dip_cdf(t, 1, 0.5)),
    law("level_for_an_instant", Wiener(), steps([0, 0.3, 0.3 + 1e-12], [INF, 0.2, INF]), 1.0, (0.29, 0.31, 1),
        lambda t: dip_cdf(t, 0.3, 0.2)),
    law("level_for_one_float", Wiener(), steps([0, 0.3, np.nextafter(0.3, 1)], [9, 0.2, 9]), 1.0, (0.29, 0.31, 1),
        lambda t: dip_cdf(t, 0.3, 0.2)),
    law("level_spike", Wiener(), Sampled([0, 0.3 - 1e-9, 0.3, 0.3 + 1e-9, 1], [9, 9, 0.2, 9, 9]), 1.0, (0.29, 0.31),
        lambda t: dip_cdf(t, 0.3, 0.2)),
    law("level_narrow_notch", Wiener(), lambda t: np.where(np.abs(t - 0.3) < 1.5e-4, 0.2, 9.0), 1.0, (1,),
        lambda t: window_cdf(0.30015, 0.29985, 0.2)),
    law("level_lipschitz", Wiener(), Holder(lambda t: 0.5 + t, 1.0, 1.0), 1.0, (0.3, 1),
        lambda t: line_cdf(t, 0.5, -1)),
    law("two_levels_one_side", Wiener(), Upper(2.0) & Upper(0.5), 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5)),
    law("union_of_levels", Wiener(), Upper(0.2) | Upper(0.5), 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5)),
    law("overlapping_corridors", Wiener(), Between(-1, 0.3) | Between(0.2, 1), 1.0, (0.3, 1), lambda t: ball_cdf(t, 1)),
    law("touching_corridors", Wiener(), Between(-1, 1) | Between(1, 2), 1.0, (0.3, 1), lambda t: ball_cdf(t, 1)),
    law("outside_a_corridor", Wiener(), ~Between(0.5, 0.6), 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5)),
    law("outside_a_point", Wiener(), ~Between(0.5, 0.5), 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5)),
    law("wall_jumps_over", Wiener(), ~Between(steps([0, 0.3], [9, -10]), steps([0, 0.3], [10, -9])), 1.0, (1,),
        lambda t: 0.0),
    law("level_for_arrays_only", Wiener(), lambda t: np.outer(t, [1, 1]) @ [2, -1] + 0.5, 1.0, (0.3, 1),
        lambda t: line_cdf(t, 0.5, -1)),
    law("level_misreads_arrays", Wiener(), lambda t: 0.5 - t + np.sum([t, t]), 1.0, (0.3, 1),
        lambda t: line_cdf(t, 0.5, -1)),
    law("scaled_halfspace", Wiener(-0.4), HalfSpace([-4.0], 2.0), 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5, 0.4)),
    law("ball_on_a_line", Wiener(x0=3.0), Ball(3.0, 1.0), 1.0, (0.3, 1), lambda t: ball_cdf(t, 1)),
    law("one_side_infinite", Wiener(), Between(-0.5, INF), 1.0, (0.3, 1), lambda t: line_cdf(t, 0.5)),
    law("steep_corridor", Wiener(1e4), Between(lambda t: 1e4 * t - 1, lambda t: 1e4 * t + 1), 1.0, (0.3, 1),
        lambda t: ball_cdf(t, 1)),
]

EXTREME_SCALES = [
    *in_units("brief", 1e-15, 1.0),
    *in_units("slow", 1e15, 1.0),
    *in_units("small", 1.0, 1e-30),
    *in_units("large", 1.0, 1e30),
    *in_units("minute", 1e-40, 1e-60),
    *in_units("vast", 1e40, 1e60),
    *in_units("offset", 1.0, 1.0, 1e7),
    law("a_hair_away", Wiener(x0=1 - 2**-30), 1.0, 1.0, 2.0**-60 * np.array([400, 4000]),
        lambda t: line_cdf(t, 2**-30)),
    law("a_hair_from_a_curve", OrnsteinUhlenbeck(1.0, 1.0), lambda t: 1e-9 * np.exp(-t), 1.0, (4e-16, 4e-15),
        lambda t: line_cdf(t, 1e-9)),
    law("huge_horizon", Wiener(), 1.0, 1e200, (1, 100, 1e4), lambda t: line_cdf(t, 1)),
    law("huge_horizon_survivors", Wiener(-1.0), 0.5, 1e30, (1, 1e30), lambda t: line_cdf(t, 0.5, -1)),
    law("huge_horizon_curve", Wiener(), lambda t: 0.5 + t, 1e12, (1, 1e12), lambda t: line_cdf(t, 0.5, -1)),
    law("long_horizon_brief_notch", Wiener(), lambda t: np.where(np.abs(t - 0.3) < 0.02, 0.2, 2 + t * t),
        1000.0, (0.4,),
        lambda t: pde_cdf(t, upper=lambda s: 0.2 if abs(s - 0.3) < 0.02 else 2 + s * s, lower=-4, jumps=[0.28, 0.32])),
    law("tiny_horizon", Wiener(), 1e-10, 1e-20, (3e-21, 1e-20), lambda t: line_cdf(t, 1e-10)),
    law("heavy_tail", Wiener(), 1.0, INF, (1, 100, 1e4), lambda t: line_cdf(t, 1)),
    ever("drifts_away", Wiener(-1.0), 0.5, math.exp(-1)),
    ever("drifts_away_slowly", Wiener(1e-3, x0=5.0), Lower(-495.0), math.exp(-1)),
    ever("level_runs_away", Wiener(), lambda t: 0.5 + t, math.exp(-1)),
    ever("both_levels_run_away", Wiener(), Between(lambda t: -1 - t, lambda t: 1 + t), special.kolmogorov(1.0)),
    ever("holder_runs_away", Wiener(), Holder(lambda t: 0.5 + t, 1.0, 1.0), math.exp(-1)),
    ever("level_comes_back", Wiener(-1.0), steps([0, 1e4, 1e4 + 1e-6], [INF, -1e4, INF]), 0.5),
    ever("drift_turns_back", Wiener(switch(300, -1.0, 1.0)), 0.5, 1.0),
    ever("leaky_level_runs_away", OrnsteinUhlenbeck(1.0, 1.0), np.cosh, math.exp(-2)),
    ever("leaky_level_switched_off", OrnsteinUhlenbeck(1.0, 1.0), steps([0, 1], [1, INF]),
        LAWS["ou_level"].expected[1]),
    ever("escapes_a_union", Wiener(-1.0), Upper(0.2) | Upper(0.5), math.exp(-1)),
    ever("escapes_a_corridor", Wiener(-1.0), ~Between(0.5, 0.6), math.exp(-1)),
    ever("no_boundary", OrnsteinUhlenbeck(1.0, 1.0), INF, 0.0),
]
# fmt: on


def like_disc(name, process, region, dimension=2, horizon=1.0):
    return law(name, process, region, horizon, (0.2, 0.6), lambda t: ball_cdf(t, dimension))


def like_line(name, process, region, horizon=1.0):
    return law(name, process, region, horizon, (0.3, 1.0), lambda t: line_cdf(t, 0.5))


def tumbling(t):
    """Antisymmetric matrices that do not commute with each other."""
    return np.array([[0, 3, -4 * np.sin(5 * t)], [-3, 0, 6 * t], [4 * np.sin(5 * t), -6 * t, 0]])


def turning(t):
    return np.array([[np.cos(4 * t), np.sin(4 * t)], [-np.sin(4 * t), np.cos(4 * t)]])


def orbit(t):
    return np.stack([np.sin(3 * t), 1 - np.cos(3 * t)], axis=-1)


def ever_hits(name, x0, chance, target=None, **coefficients):
    return ever(
        name, Wiener(x0=x0, **coefficients), ~(Ball(np.zeros(len(x0)), 1) if target is None else target), chance
    )


def mckean(speed):
    """P(|V| ≤ speed) when the primitive of W, from (0, 1), first returns to 0."""
    return integrate.quad(lambda h: 1.5 / np.pi * h**1.5 / (1 + h**3), 0, speed)[0]


def share(select):
    """The share of the paths that a condition on the result selects."""
    return lambda result: [share_of(row) for row in np.atleast_2d(select(result))]


_PLANE, _SPACE, _DISC = Wiener(x0=[0, 0]), Wiener(x0=[0, 0, 0]), Ball([0, 0], 1)
_ORBITING = Wiener([lambda t: 3 * np.cos(3 * t), lambda t: 3 * np.sin(3 * t)])
_TRIANGLE = [[0, -1], [0.75**0.5, 0.5], [-(0.75**0.5), 0.5]]
_MIXING = np.array([[1.0, 0.4, -0.3], [0.2, 1.0, 0.5], [-0.6, 0.1, 1.0]])
_MIXED = _MIXING @ [[-1, 0, 0], [5, -2, 9], [3, 0, -2]] @ np.linalg.inv(_MIXING)
_OU_CDF = LAWS["ou_level"].expected[:2]

# fmt: off
VECTORS = [
    like_line("correlated", Wiener(sigma=[[1, 0], [0.6, 0.8]]), HalfSpace([1, 1], 0.5 * 3.2**0.5)),
    like_line("rank_one", Wiener(sigma=[[1], [2], [-1]]), HalfSpace([1, 1, 1], 1.0)),
    like_line("wide_noise", Wiener(sigma=[[0.5] * 4, [1, 0, 3, 0]]), Lower(-0.5, component=0)),
    like_line("scalar_wide_noise", Wiener(sigma=[[0.6, 0.8]]), 0.5),
    like_line("nearly_singular", Wiener(sigma=[[1, 0], [1, 1e-6]]), HalfSpace([-1, 1], 0.5e-6)),
    like_line("mixed_units", Wiener(sigma=[1e12, 1e-12]), Box([-INF, -INF], [1e14, 0.5e-12])),
    like_line("repeated_face", _PLANE, Polytope([[1, 0], [2, 0], [1, 0]], [0.5, 1, 0.5])),
    like_line("thin_wall", _PLANE, ~Box([0.5, -INF], [0.5 + 1e-9, INF])),
    like_line("huge_ball", _PLANE, Ball([-1e6, 0], 1e6 + 0.5)),
    like_line("huge_target", _PLANE, ~Ball([1e6, 0], 1e6 - 0.5)),
    like_line("implicit_plane", _PLANE, Implicit(lambda t, x: 0.5 - x[:, 1], 1.0)),
    like_line("implicit_sliding", Wiener([0, 2]), Implicit(lambda t, x: 0.5 + 2 * t - x[:, 1], 1.0)),
    like_line("implicit_on_a_line", Wiener(), Implicit(lambda t, x: 0.5 - x[:, 0], 1.0)),
    like_disc("rank_one_ball", Wiener(sigma=[[0.6], [0.8]]), _DISC, 1),
    like_disc("silent_component", Wiener(sigma=[1, 0, 1], x0=[0, 0.75, 0]), Ball([0, 0, 0], 1.25)),
    law("noise_along_a_wall", Wiener([0, 1], [1e-3, 0]), _DISC, 2.0, (1 - 1e-6, 1 - 1e-7),
        lambda t: 2 * special.ndtr(-((1 - t * t) ** 0.5) / 1e-3)),
    law("noise_along_a_target", Wiener([0, 1], [1e-3, 0], [0, -2]), ~_DISC, 2.0, (1 + 1e-7, 1 + 1e-6),
        lambda t: special.erf(((1 - (2 - t) ** 2) / 2) ** 0.5 / 1e-3)),
    law("noise_along_a_box", Wiener([0, 1], [1, 0], [0, -2]), ~Box([-1, -1], [1, 1]), 2.0, (0.99, 1.000001),
        lambda t: (t > 1) * special.erf(0.5**0.5)),
    like_disc("cylinder", Wiener([0, 5, 0]), Ball([0, 0], 1, components=[2, 0])),
    like_disc("ellipse", Wiener(sigma=[1e-3, 50], x0=[1, 2]), Ellipsoid([1, 2], [1e-3, 50])),
    like_disc("ball3", _SPACE, Ball([0, 0, 0], 1), 3),
    like_disc("small_disc", Wiener(sigma=1e-20, x0=[0, 0]), Ball([0, 0], 1e-20)),
    like_disc("far_disc", Wiener(x0=[1e6, -1e6]), Ball([1e6, -1e6], 1)),
    like_disc("double_complement", _PLANE, ~(~_DISC | ~Box([-2, -2], [2, 2]))),
    like_disc("nested_union", _PLANE, Ball([0.2, 0], 0.5) | _DISC),
    like_disc("halves_of_a_disc", _PLANE, (_DISC & Upper(0.3, 0)) | (_DISC & Lower(0.1, 0))),
    like_disc("implicit_disc", _PLANE, Implicit(lambda t, x: 3 - 3 * np.hypot(*x.T), 3.0, time_lipschitz=0)),
    like_disc("centre_moves", _ORBITING, Ball(orbit, 1)),
    like_disc("centre_recorded", Wiener([2, -1]), Ball(Sampled([0, 1], [[0, 0], [2, -1]]), 1)),
    like_disc("centre_holder", Wiener([2, 0]), Ball([Holder(lambda t: 2 * t, 1, 2), 0], 1)),
    like_disc("implicit_moves", _ORBITING, Implicit(lambda t, x: 1 - np.hypot(*(x - orbit(t)).T), 1.0)),
    like_disc("rotation", Rotation([[0, 5], [-5, 0]]), _DISC, horizon=INF),
    like_disc("fast_rotation", Rotation([[0, 500], [-500, 0]]), _DISC),
    like_disc("tumbling", GaussMarkov(tumbling, 1.0), Ball([0, 0, 0], 1), 3),
    like_disc("turning_noise", Wiener(sigma=turning), _DISC),
    like_disc("noise_swaps", Wiener(sigma=steps([0, 0.3], [np.eye(2), [[0, 1], [-1, 0]]])), _DISC),
    law("radius_shrinks", OrnsteinUhlenbeck(1.0, 1.0, x0=[0, 0]), Ball([0, 0], lambda t: np.exp(-t)), 5.0, (0.2, 0.5),
        lambda t: ball_cdf(np.expm1(2 * t) / 2, 2)),
    law("radius_holder", _PLANE, Ball([0, 0], Holder(lambda t: 1 + 0 * t, 0.5, 0.1)), 1.0, (0.2, 0.6),
        lambda t: ball_cdf(t, 2)),
    law("radius_drops", _PLANE, Ball([0, 0], steps([0, 0.3, 0.3 + 1e-12], [9, 0.5, 9])), 1.0, (0.29, 0.31),
        lambda t: (t > 0.3) * np.exp(-0.25 / 0.6)),
    law("centre_jumps", _PLANE, Ball(steps([0, 0.3], [[0, 0], [1e6, 0]]), 1e6), 1.0, (0.31, 1),
        lambda t: window_cdf(t, 0.3, 0.0)),
    law("target_appears", _PLANE, ~Ball(steps([0, 0.3, 0.3 + 1e-12], [[50, 0], [0, 0], [50, 0]]), 0.5), 1.0, (0.29, 1),
        lambda t: (t > 0.3) * -np.expm1(-0.25 / 0.6)),
    law("noise_takes_turns", Wiener(sigma=steps([0, 0.4], [[1, 0], [0, 1]])), Box(-INF, [0.5, 0.5]), 1.0, (0.6, 1),
        lambda t: 1 - (1 - line_cdf(0.4, 0.5)) * (1 - line_cdf(t - 0.4, 0.5))),
    law("box_slides", Wiener([1, -2]), Box(lambda t: [t - 1, -2 * t - 1], [lambda t: t + 1, lambda t: 1 - 2 * t]), 1.0,
        (0.3, 1), lambda t: 1 - (1 - ball_cdf(t, 1)) ** 2),
    law("cube50", Wiener(x0=np.zeros(50)), Box(-np.ones(50), 1), 0.2, (0.1, 0.15),
        lambda t: 1 - (1 - ball_cdf(t, 1)) ** 50),
    Law("ball50", Wiener(x0=np.zeros(50)), Ball(np.zeros(50), 1), INF, mean_and_cdf(), [1 / 50]),
    Law("triangle", _PLANE, Polytope(_TRIANGLE, [1, 1, 1]), INF, mean_and_cdf(), [2 / 3]),
    Law("oblong", _PLANE, Ellipsoid([0, 0], [1, 3]), INF, mean_and_cdf(), [0.9]),
    Law("reflex_corner", Wiener(x0=[-1, 0]), Upper(0, 0).named("side") | Upper(0, 1).named("top"), INF,
        share(lambda r: r.states[:, 0] < r.states[:, 1]), [2 / 3]),
    Law("non_normal", GaussMarkov(_MIXED, _MIXING), HalfSpace(np.linalg.inv(_MIXING)[0], 1.0), 1.0, cdf_at(0.5, 1),
        _OU_CDF),
    Law("stiff_neighbour", GaussMarkov([[-1, 0], [1e5, -1e5]], 1.0), Upper(1.0, 0), 1.0, cdf_at(0.5, 1), _OU_CDF),
    Law("unstable_neighbour", GaussMarkov([-1, 500], 1.0), Upper(1.0, 0), 1.0, cdf_at(0.5, 1), _OU_CDF),
    law("defective_adaptation", GaussMarkov([[-1, -1], [0, -1]], [1, 0], x0=[0, 2]), Upper(0.5, 0), 1.0, (0.45, 1),
        lambda t: pde_cdf(t, upper=0.5, lower=-5, alpha=-1.0, drift=lambda s: -2 * np.exp(-s))),
    like_line("integrated_velocity", IntegratedWiener(3), Upper(0.5, 3)),
    law("integrated_at_an_instant", IntegratedWiener(3), Upper(steps([0, 1], [INF, 0.05]), 0), 1.0, (1,),
        lambda t: special.ndtr(-0.05 * 252**0.5)),
    Law("integrated_returns", IntegratedWiener(x0=[0, 1]), Lower(0, 0), 1e8,
        share(lambda r: r.hit & (np.abs(r.states[:, 1]) < [[0.5], [2]])), [mckean(0.5), mckean(2)]),
    law("target3", Wiener(x0=[2, 0, 0]), ~Ball([0, 0, 0], 1), INF, (1, INF),
        lambda t: special.erfc((2 * t) ** -0.5) / 2),
    ever_hits("target5", [2, 0, 0, 0, 0], 1 / 8),
    ever_hits("target_out_of_plane", [2, 0, 3], 0.0, sigma=[1, 1, 0]),
    ever_hits("target_left_behind", [1.5, 0], math.exp(-1), sigma=[1, 0], drift=[1, 0]),
    ever_hits("box_left_behind", [1.5, 0], math.exp(-1), Box([-1, -1], [1, 1]), sigma=[1, 0], drift=[1, 0]),
    # The capacity of the unit cube, by Hwang and Mascagni, is its chance seen from afar times the distance.
    ever_hits("cube_target", [0, 0, 3], 0.66068 / 3, Box([-0.5] * 3, 0.5)),
    ever("comes_to_rest", GaussMarkov([[-1, 5], [0, -1]], 0.0, x0=[0, 1]), Ball([0, 0], 2), 0.0),
    ever("escapes_a_quadrant", Wiener([1, 2], x0=[0.5, 0.25]), Box([0, 0], INF), 1 - (1 - math.exp(-1)) ** 2),
    ever("escapes_with_a_leaky_neighbour", GaussMarkov([0, -1], 1.0, [-1, 0]), Upper(0.5, 0), math.exp(-1)),
    ever("escapes_unstably", GaussMarkov([2, -1], 1.0, x0=[-0.5, 0]), Upper(0, 0), line_cdf(0.25, 0.5)),
]
# fmt: on

SCALARS = CHANGING_NOISE + CHANGING_DRIFT + ODD_LEVELS + EXTREME_SCALES
