"""A tilt as another Gauss-Markov process, for the same searches: the drift gains sigma sigmaᵀ p(t)."""

from dataclasses import dataclass, replace

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Sampled, TimeFunction
from ..._numerics.philox import draw_coefficients
from ..._processes.coefficients import Coefficients
from ..bisection.bisection import Bisection
from ..choice import choose_search
from ..search.batch import Batch
from ..search.search import Poll, Search
from ..search.task import Task
from ..search.widening import with_faces
from .cover import Tilt
from .marginals import Marginals
from .ratio import apply

# Tells a search that the drift depends on time, yet needs no knots beyond those of the untilted coefficients.
_SMOOTH = TimeFunction.of(Sampled([0.0], [0.0], "step"), "tilt")


def tilted_search(task: Task, marginals: Marginals, tilt: Tilt, method: str) -> Search:
    """A search for the tilted process, up to the tilt's end."""
    task, plain = replace(task, horizon=tilt.end), task.coefficients
    if tilt.is_fan:
        return _FanSearch(task, tilt.costates[0])
    drift = _Drift(plain, marginals, tilt.costates[:, :, 0])
    if plain.is_wiener and plain.is_constant:
        coefficients = replace(plain, constant=TimeFunction.of(drift(tilt.end), "drift"), reverting=False)
    else:
        function = TimeFunction(drift, (plain.dimension,), "drift")
        coefficients = _Tilted(
            linear=plain.linear,
            noise=plain.noise,
            constant=function,
            reverting=plain.reverting,
            start=plain.start,
            is_scalar=plain.is_scalar,
            plain=plain,
        )
    return choose_search(replace(task, coefficients=coefficients), method)


@dataclass(frozen=True, eq=False)
class _Drift:
    plain: Coefficients
    marginals: Marginals
    costates: Floats

    def __call__(self, t: Floats | float) -> Floats:
        times = np.ravel(t)
        law, sigma = self.marginals.at(times), self.plain.sigma(times)
        control = apply((law.inverse_flow @ sigma).swapaxes(1, 2), self.costates[law.frame])
        return (self.plain.drift(times) + apply(sigma, control)).reshape(*np.shape(t), len(self.plain.start))


@dataclass(frozen=True, eq=False)
class _Tilted(Coefficients):
    """Keeps the knots of recorded coefficients, which a plain callable would hide."""

    plain: Coefficients

    @property
    def functions(self) -> list[TimeFunction]:
        return [*self.plain.functions, _SMOOTH]

    def drift(self, times: Floats) -> Floats:
        return self.constant.source(times)


class _FanSearch:
    """Each path draws a costate at time 0, and carries it in d more components that follow p′ = −alphaᵀ p."""

    method = "bisect"

    def __init__(self, task: Task, costates: Floats) -> None:
        (alpha, sigma, drift), start = task.coefficients.at(0.0), task.coefficients.start
        # In these units the costate is a velocity, whatever the scale of the noise.
        unit, zeros = np.abs(sigma @ sigma.T).max(), np.zeros(len(start))
        joint = np.block([[alpha, sigma @ sigma.T / unit], [np.zeros_like(alpha), -alpha.T]])
        coefficients = Coefficients.of(joint, np.vstack([sigma, 0 * sigma]), [*drift, *zeros], [*start, *zeros])
        self.task = replace(with_faces(task, map(_padded, task.faces)), coefficients=coefficients)
        self._search, self._costates = Bisection(self.task), unit * costates
        self.certified, self.batch_size = self._search.certified, self._search.batch_size

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Search one block for the rows `alive`."""
        if not stage:
            draws = np.ones((self._costates.shape[1], len(alive)))
            # No search has a block −1, so these numbers are the path's own.
            draw_coefficients(batch.key, -1, batch.first + alive, np.zeros_like(alive), len(alive), draws[1:])
            batch.states[alive, len(self._costates) :] = sum(map(np.outer, draws, self._costates.T))
        return self._search.advance(stage, batch, alive, poll)


def _padded(face: Face) -> Face:
    """The same face, for a state of twice the dimension."""
    return replace(face, normal=np.append(face.normal, 0 * face.normal)) if isinstance(face, Flat) else face
