"""What users of a release wrote, with its public names alone. The stored pickles refer to this module by its name."""

import math

import numpy as np

import boundaries
import fpt
from boundaries import Ball, Between, Box, Curve, HalfSpace, Holder, Implicit, Region, Sampled
from fpt.finance import BarrierOption, Market, greeks, no_touch, one_touch, price
from fpt.neuro import LIF, PIF, Synapse


class Oscillator(fpt.GaussMarkov):
    def __init__(self, frequency, damping, sigma, x0=(0.0, 0.0)):
        super().__init__(alpha=[[0, 1], [-(frequency**2), -damping]], sigma=[0, sigma], x0=x0)


class Drifting(fpt.GaussMarkov):
    def __init__(self, drift):
        super().__init__(alpha=0.0, sigma=1.0, drift=drift)


class Ramp(Curve):
    def __init__(self, slope):
        self.slope = slope

    def __call__(self, t):
        return 1 + self.slope * t

    def bounds(self, start, end, at_start, at_end):
        return np.minimum(at_start, at_end), np.maximum(at_start, at_end)


class Disc(Region):
    speed = 0.0

    def clearance(self, t, x):
        return 1 - np.hypot(x[:, 0], x[:, 1])


def wave(t):
    return 1 + 0.3 * np.sin(t)


def diamond(t, x):
    return 1 - np.abs(x).sum(axis=1)


def logistic(t, x):
    return x * (1 - x)


def worst_put(spots):
    return np.maximum(100 - spots.min(axis=1), 0)


OU = fpt.OrnsteinUhlenbeck(1, 1)
PLANE = fpt.Wiener(x0=[0.0, 0.0])
MARKET = Market(100, rate=0.05, vol=0.2)
CALL = BarrierOption("call", 100, 1.0, lower=90, rebate=3)
CELL = LIF(0.02, 20, 10, 22, 3, 0.002)

PROCESSES = {
    "wiener": lambda: fpt.Wiener(0.3, 1.2),
    "ornstein_uhlenbeck": lambda: fpt.OrnsteinUhlenbeck(2, 1, mean=wave),
    "gauss_markov": lambda: fpt.GaussMarkov(Sampled([0, 0.5], [-1, -2], "step"), 1, [wave, 0.0], x0=[0, 0]),
    "integrated": lambda: fpt.IntegratedWiener(),
    "rotation": lambda: fpt.Rotation([[0, 1], [-1, 0]]),
    "linearized": lambda: fpt.linearize(logistic, 0.3, 0.1, 2.0),
    "oscillator": lambda: Oscillator(2.0, 0.5, 1.0),
}
LEVELS = {
    "sampled": lambda: Sampled([0, 1, 2], [1.0, 0.5, 1.5]),
    "steps": lambda: Sampled([0, 0.5], [1.0, 0.3], "step"),
    "holder": lambda: Holder(wave, 1.0, 0.3),
    "ramp": lambda: Ramp(0.5),
    "upper": lambda: boundaries.Upper(wave),
    "lower": lambda: boundaries.Lower(-1.0),
    "between": lambda: Between(-1, Sampled([0, 2], [1.0, 0.5])).named("no", "yes"),
}
REGIONS = {
    "ball": lambda: Ball([0, 0], wave),
    "box": lambda: Box([-1, -1], [1, math.inf]),
    "ellipsoid": lambda: boundaries.Ellipsoid([0, 0], [1, 2]),
    "half_space": lambda: HalfSpace([1, 1], 1),
    "polytope": lambda: boundaries.Polytope([[1, 0], [0, 1], [-1, -1]], [1, 1, 1]),
    "implicit": lambda: Implicit(diamond, 1.5, time_lipschitz=0),
    "disc": lambda: Disc(),
    "room": lambda: (Box([-1, -1], [3, 1]) | Box([1, -1], [3, 4])) & ~Ball([2, 0], 0.4).named("pillar"),
}
CELLS = {
    "leaky": lambda: CELL,
    "perfect": lambda: PIF(1, 1, 0, 5, 0.5),
    "driven": lambda: LIF(0.02, 20, 10, Sampled([0, 1], [20, 30]), 3),
    "adapting": lambda: LIF(0.02, 20, 10, 30, 3, adaptation=2, tau_adaptation=0.1),
    "filtered": lambda: LIF(0.02, 20, 10, 25, 0, synapses=[Synapse(0.005, 3)]),
    "population": lambda: LIF(0.02, 20, 10, [22, 26], 3),
}
MARKETS = {
    "flat": lambda: MARKET,
    "quoted": lambda: Market.from_quotes(100, [0.5, 2], [0.03, 0.04], [0.2, 0.25], dividend=0.01),
}
OPTIONS = {
    "call": lambda: CALL,
    "dated": lambda: BarrierOption("put", 100, 1.0, upper=120, knock="in", monitoring=[0.5, 1.0]),
    "one_touch": lambda: one_touch(1.0, upper=110, window=(0.25, 1.0)),
    "no_touch": lambda: no_touch(1.0, 80, 120),
}
BASKETS = {
    "worst_of": lambda: (
        BarrierOption(worst_put, expiry=1, lower=[70, 70], knock="in"),
        Market([100, 100], 0.05, [0.2, 0.3], correlation=0.5),
    )
}
BASES = {
    "basis": lambda: fpt.SchauderBasis(OU, 2.0, 3),
    "uneven": lambda: fpt.SchauderBasis(OU, partition=[0, 0.1, 0.3, 0.4, 0.5, 0.7, 1.0, 1.5, 2.0]),
}
LIFTS = {"lift": lambda: fpt.Lift(fpt.SchauderBasis(fpt.Wiener(), depth=3), fpt.SchauderBasis(OU, depth=3))}
PATHS = {"path": lambda: fpt.Path(OU, 2.0, rng=3, index=5)}


def _passages(process, boundary):
    result = fpt.first_passage(process, boundary, 1.0, 50, rng=0)
    return result.times, result.faces, result.face_names, result.brackets


# Each kind of model, and a use of one that touches all of its state.
MODELS = [
    (PROCESSES, lambda process: _passages(process, boundaries.Upper(0.5, component=0))),
    (LEVELS, lambda level: _passages(OU, level)),
    (REGIONS, lambda region: (*_passages(PLANE, region), region.contains(0.0, [[0.1, 0.2], [5.0, 5.0]]))),
    (CELLS, lambda cell: cell.spike_trains(0.5, 3, rng=0).to_arrays()),
    (MARKETS, lambda market: [price(CALL, market, n=1024, rng=0).value]),
    (OPTIONS, lambda option: [price(option, MARKET, n=1024, rng=0).value]),
    (BASKETS, lambda pair: [price(*pair, n=1024, rng=0).value]),
    (BASES, lambda basis: [basis.construct(np.arange(8.0))]),
    (LIFTS, lambda lift: [lift.coefficients(np.arange(8.0))]),
    (PATHS, lambda path: (*path.sample(4), path.first_passage(0.5).time)),
]

CORRIDOR = Between(-1, wave)
# Runs that leave a checkpoint: the solver, its arguments but for n, and its options.
RUNS = {
    "bridge": (fpt.first_passage, (OU, CORRIDOR, 2.0), {}),
    "bisect": (fpt.first_passage, (OU, 1.0, 2.0), {"method": "bisect"}),
    "plane": (fpt.first_passage, (fpt.OrnsteinUhlenbeck(1, 1, x0=[0, 0]), Ball([0, 0], 1.5), 2.0), {}),
    "rare": (fpt.first_passage, (fpt.Wiener(), 5.0, 1.0), {"rare": True}),
    "summary": (fpt.summarize, (OU, CORRIDOR, 2.0), {"times": [0.5, 1.0]}),
    "plane_summary": (fpt.summarize, (fpt.Wiener([1.0, 0.5]), Ball([0, 0], wave), 2.0), {"times": [0.5, 1.0]}),
    "rare_summary": (fpt.summarize, (fpt.Wiener(), 5.0, 1.0), {"times": [0.5, 1.0], "rare": True}),
}
PATHS_IN_A_CHECKPOINT = 200


def run(name, n=PATHS_IN_A_CHECKPOINT, **more):
    solver, arguments, options = RUNS[name]
    return solver(*arguments, n, **options, **more)


RESULTS = {name: lambda name=name: run(name, rng=1) for name in RUNS} | {
    "intervals": lambda: CELL.intervals(200, rng=1),
    "trains": lambda: CELL.spike_trains(0.5, 5, rng=1),
    "passage": lambda: fpt.Path(OU, 2.0, rng=3).first_passage(0.5),
    "interval": lambda: fpt.Interval(0.0, 1.0, 0.5),
    "greeks": lambda: greeks(CALL, MARKET, n=1024, rng=1),
}
ESTIMATES = {
    "plain": lambda: fpt.Estimate(1.0, 0.1),
    "cdf": lambda: run("bisect", rng=1).cdf([0.5, 1.0]),
    "pdf": lambda: run("bisect", rng=1).pdf(0.5),
    "quantile": lambda: run("bisect", rng=1).quantile(0.2),
    "weighted": lambda: run("rare", rng=1).probability(),
    "weighted_quantile": lambda: run("rare", 2000, rng=1).quantile(3e-7),
    "mean": lambda: CELL.intervals(200, rng=1).mean(),
    "variance": lambda: CELL.intervals(200, rng=1).variance(),
    "rate": lambda: CELL.spike_trains(0.5, 5, rng=1).rate(),
    "cv": lambda: CELL.spike_trains(0.5, 5, rng=1).cv(),
    "price": lambda: price(CALL, MARKET, n=1024, rng=1),
}
