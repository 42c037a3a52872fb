"""A tilt as another Gauss-Markov process, for the same searches: the drift gains sigma sigmaᵀ ∇ log ratio."""

from dataclasses import dataclass, replace

import numpy as np

from boundaries import Sampled
from boundaries._function import TimeFunction
from boundaries._values import Floats

from .._processes.coefficients import Coefficients
from .._search.problem import Problem
from .marginals import Marginals
from .plan import Tilt
from .ratio import LogRatio, apply

# Tells a search that a coefficient depends on time, yet needs no knots beyond those of the untilted ones.
_SMOOTH = TimeFunction.of(Sampled([0.0], [0.0], "step"), "tilt")


def tilted_problem(problem: Problem, marginals: Marginals, tilt: Tilt) -> Problem:
    """The problem for the tilted process, up to the tilt's end."""
    plain = problem.coefficients
    push = _Push(plain, marginals, tilt)
    if plain.is_wiener and plain.is_constant and not tilt.is_fan:
        coefficients = replace(plain, constant=TimeFunction.of(push.drift(tilt.end), "drift"), reverting=False)
    else:
        linear = _SMOOTH if tilt.is_fan and plain.linear.is_constant else plain.linear
        drift = TimeFunction(push.drift, (plain.dimension,), "drift")
        coefficients = _Tilted(linear, plain.noise, drift, plain.reverting, plain.start, plain.is_scalar, push)
    return replace(problem, coefficients=coefficients, horizon=tilt.end)


@dataclass(frozen=True, eq=False)
class _Push:
    """The coefficients under a tilt."""

    plain: Coefficients
    marginals: Marginals
    tilt: Tilt

    def drift(self, t: Floats | float) -> Floats:
        times = np.ravel(t)
        law, sigma = self.marginals.at(times), self.plain.sigma(times)
        gradient = self.tilt.costates[law.block, :, 0]
        if self.tilt.is_fan:  # At x = 0. The rest is in alpha.
            ratio = LogRatio.of(self.tilt.costates[law.block], law.spread)
            gradient = ratio.linear - apply(ratio.quadratic, apply(law.inverse_flow, law.mean))
        control = apply((law.inverse_flow @ sigma).swapaxes(1, 2), gradient)
        return (self.plain.drift(times) + apply(sigma, control)).reshape(*np.shape(t), len(self.plain.start))

    def alpha(self, times: Floats) -> Floats:
        if not self.tilt.is_fan:
            return self.plain.alpha(times)
        law, sigma = self.marginals.at(times), self.plain.sigma(times)
        quadratic = LogRatio.of(self.tilt.costates[law.block], law.spread).quadratic
        return (
            self.plain.alpha(times) + sigma @ (law.inverse_flow @ sigma).swapaxes(1, 2) @ quadratic @ law.inverse_flow
        )


@dataclass(frozen=True, eq=False)
class _Tilted(Coefficients):
    """Keeps the knots of recorded coefficients, which plain callables would hide."""

    push: _Push

    @property
    def functions(self) -> list[TimeFunction]:
        return [*self.push.plain.functions, _SMOOTH]

    def alpha(self, times: Floats) -> Floats:
        return self.push.alpha(times)

    def drift(self, times: Floats) -> Floats:
        return self.push.drift(times)
