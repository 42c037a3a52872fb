"""A tilt as another Gauss-Markov process, for the same searches."""

from dataclasses import dataclass, replace

import numpy as np

from boundaries import Sampled
from boundaries._function import TimeFunction
from boundaries._values import Floats

from .._processes.coefficients import Coefficients
from .._search.problem import Problem
from .marginals import Marginals
from .plan import Tilt

# Tells a search that the drift depends on time, yet needs no knots beyond those of the untilted coefficients.
_SMOOTH = TimeFunction.of(Sampled([0.0], [0.0], "step"), "tilt")


def tilted_problem(problem: Problem, marginals: Marginals, tilt: Tilt) -> Problem:
    """The problem with sigma sigmaᵀ p(t) added to its drift, up to the tilt's end."""
    plain = problem.coefficients
    drift = _Drift(plain, marginals, tilt.costates)
    if plain.is_wiener and plain.is_constant:
        coefficients = replace(plain, constant=TimeFunction.of(drift(np.array(tilt.end)), "drift"), reverting=False)
    else:
        function = TimeFunction(drift, (plain.dimension,), "drift")
        coefficients = _Tilted(
            plain.linear, plain.noise, function, plain.reverting, plain.start, plain.is_scalar, plain
        )
    return replace(problem, coefficients=coefficients, horizon=tilt.end)


@dataclass(frozen=True, eq=False)
class _Drift:
    plain: Coefficients
    marginals: Marginals
    costates: Floats

    def __call__(self, t: Floats) -> Floats:
        times = np.ravel(t)
        law, sigma = self.marginals.at(times), self.plain.sigma(times)
        costate = (self.costates[law.block][:, :, None] * law.inverse_flow).sum(axis=1)
        control = (costate[:, :, None] * sigma).sum(axis=1)
        return (self.plain.drift(times) + (sigma * control[:, None]).sum(axis=2)).reshape(*np.shape(t), -1)


@dataclass(frozen=True, eq=False)
class _Tilted(Coefficients):
    """Keeps the knots of recorded coefficients, which a plain callable would hide."""

    plain: Coefficients

    @property
    def functions(self) -> list[TimeFunction]:
        return [*self.plain.functions, _SMOOTH]

    def drift(self, times: Floats) -> Floats:
        return self.constant.source(times)
