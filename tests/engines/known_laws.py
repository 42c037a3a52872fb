"""Problems whose answers come from closed forms, integral equations or PDEs, never from this package."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import cbook

import fpt
from boundaries import Ball, Between, Box, Holder, Sampled


@dataclass(frozen=True)
class Law:
    name: str
    process: Any
    boundary: Any
    horizon: float
    measure: Callable
    expected: list | Callable  # A callable puts off a costly answer until it is needed.

    def __str__(self):
        return self.name

    @cached_property
    def values(self):
        with np.errstate(divide="ignore"):
            return self.expected() if callable(self.expected) else self.expected

    def solve(self, **options):
        return fpt.first_passage(self.process, self.boundary, horizon=self.horizon, **options)

    def scores(self, result):
        """How many standard errors each estimate is from its known value."""
        pairs = zip(self.measure(result), self.values, strict=True)
        return np.array([(estimate.value - value) / estimate.stderr for estimate, value in pairs])

    def scores_in_parts(self, n, **options):
        """The scores of n paths, on all cores, in memory that does not grow with n."""
        parts = math.ceil(n / 2e6)
        size = math.ceil(n / parts)
        runs = (self.solve(n=size, first=part * size, n_jobs=-1, **options) for part in range(parts))
        return sum(map(self.scores, runs)) / math.sqrt(parts)

    def check(self, result, sigmas=4):
        scores = self.scores(result)
        assert np.abs(scores).max() < sigmas, f"{self} is {np.round(scores, 1)} standard errors from {self.values}"


def cdf_at(*times):
    return lambda result: [result.cdf(t) for t in times]


def upper_and_mean(result):
    return [result.probability("upper"), result.mean()]


def mean_and_cdf(*times):
    return lambda result: [result.mean(), *cdf_at(*times)(result)]


def daniels(t):
    return 0.5 - t * np.log(0.25 + 0.25 * np.sqrt(1 + 8 * np.exp(-1 / t)))


def cusp(t):
    return 0.8 + 0.6 * np.sqrt(np.abs(t - 0.4))


def membrane():
    """A recorded membrane potential that ships with matplotlib, as a rough barrier."""
    potential = np.fromfile(cbook.get_sample_data("membrane.dat", asfileobj=False), np.float32)
    return Sampled(np.linspace(0, 1, len(potential)), 0.5 - potential.astype(float))


def wedge(correlation):
    sigma = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    return fpt.Wiener(sigma=sigma, x0=[1, 0.8]), Box([0, 0], [math.inf, math.inf])


# fmt: off
_OU, _PLANE = fpt.OrnsteinUhlenbeck(1.0, 1.0), fpt.Wiener(x0=[0, 0])
_OU_CDF = [0.10803747722577209, 0.23882973091741147, 0.4151566518690401, 0.6368611289068966]
_CUSP_CDF = [0.06131622704559563, 0.17832526320244804, 0.2767472409641103]

SCALAR_LAWS = [
    Law("wiener_drift", fpt.Wiener(0.3, 1.2), 1.0, 2.0, cdf_at(0.25, 0.5, 1, 2),
        [0.11708539851422547, 0.291211479460607, 0.49118406959601446, 0.6690870726795664]),
    Law("daniels", fpt.Wiener(), daniels, 1.0, cdf_at(0.25, 0.5, 1),
        [0.21936975236269013, 0.34461088713615406, 0.4797493549688767]),
    Law("cusp", fpt.Wiener(), cusp, 1.0, cdf_at(0.3, 0.5, 1), _CUSP_CDF),
    Law("cusp_holder", fpt.Wiener(), Holder(cusp, 0.5, 0.6), 1.0, cdf_at(0.3, 0.5, 1), _CUSP_CDF),
    Law("ou_level", _OU, 1.0, 4.0, cdf_at(0.5, 1, 2, 4), _OU_CDF),
    Law("ou_level_mean", _OU, 1.0, math.inf, mean_and_cdf(0.5, 1, 2, 4), [4.037728332955208, *_OU_CDF]),
    Law("ou_sine", fpt.GaussMarkov(-2.0, 0.7, lambda t: 1 + 0.8 * np.sin(2 * np.pi * t)), 1.0, 2.0,
        cdf_at(0.5, 1, 2), [0.1422221880597287, 0.25829287101245896, 0.5491596454791403]),
    Law("corridor", fpt.Wiener(0.5), Between(-1, 1.5), math.inf, lambda r: [*upper_and_mean(r), r.cdf(1)],
        [0.6886482494358497, 1.4432412471792486, 0.4400093343236759]),
    Law("collapsing", fpt.Wiener(0.8), Between(lambda t: -1.2 * (1 - t / 2), lambda t: 1.2 * (1 - t / 2)), 2.0,
        upper_and_mean, [0.786592123184643, 0.6168976766781397]),
    Law("leaky_collapsing", fpt.GaussMarkov(-10.0, 1.0, 1.2),
        Between(lambda t: -0.8 * np.exp(-0.8 * t), lambda t: 0.8 * np.exp(-0.8 * t)), 8.0,
        upper_and_mean, [0.8323191290407338, 0.6797044032794011]),
    Law("membrane", fpt.Wiener(), membrane(), 1.0, cdf_at(3000 / 11999, 6000 / 11999, 1),
        [0.21931881377969767, 0.40586821230007114, 0.5434710602899191]),
]

VECTOR_LAWS = [
    Law("disc", _PLANE, Ball([0, 0], 1), math.inf, mean_and_cdf(0.5), [0.5, 0.6231648972965149]),
    Law("ball10", fpt.Wiener(x0=np.zeros(10)), Ball(np.zeros(10), 1), math.inf, mean_and_cdf(0.1),
        [0.1, 0.5879272509374094]),
    Law("annulus", fpt.Wiener(x0=[1, 0]), Ball([0, 0], 2).named("outer") & ~Ball([0, 0], 0.5).named("inner"),
        math.inf, lambda r: [r.probability("inner"), r.mean()], [0.5, 0.5625]),
    Law("ou_disc", fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=[0, 0]), Ball([0, 0], 1.5), math.inf, mean_and_cdf(),
        [2.276211596959738]),
    Law("square", _PLANE, Box([-1, -1], [1, 1]), math.inf, mean_and_cdf(0.5),
        [0.5893708262521106, 0.5301641006520973]),
    Law("wedge", *wedge(0.5), 1.0, cdf_at(1), [0.5364492953432505]),
    Law("wedge_negative", *wedge(-0.7), 1.0, cdf_at(1), [0.6939848956237246]),
    Law("iwp_exit", fpt.IntegratedWiener(), Between(-1, 1, component=0), math.inf, mean_and_cdf(),
        [2.31195829701663]),
]
# fmt: on

LAWS = {law.name: law for law in SCALAR_LAWS + VECTOR_LAWS}
