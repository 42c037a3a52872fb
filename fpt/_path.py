"""One path: its points, its coefficients and its passage."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ._basis.basis import SchauderBasis
from ._basis.draws import drawn_coefficients
from ._basis.partition import checked_depth
from ._boundaries import Floats, Frozen, brief, integer, positive
from ._engines.accuracy import DEFAULT_MISS
from ._engines.bisection.dyadic_points import sample_grid
from ._engines.bisection.plain_queue import PlainQueue, Searched
from ._engines.search.task import Task, pose_task
from ._numerics.philox import key_of
from ._processes.models import GaussMarkov, coefficients_of
from ._sampling.seeds import Rng, seed_of

_MAX_WORK = 2e5  # Midpoints in plain Python are slow, so the default is far below that of `first_passage`.
_LARGEST_INDEX = np.iinfo(np.int64).max


class Interval(NamedTuple):
    """An undecided interval, as a priority sees it.

    Attributes
    ----------
    start, end : float
        Its times.
    probability : float
        At least the chance that the path leaves in it.
    """

    start: float
    end: float
    probability: float


@dataclass(frozen=True)
class Passage:
    """The first passage of one path.

    Attributes
    ----------
    time : float
        `inf` if the path survives.
    bracket : tuple of float
        Two times, at most `tol` apart, between which the passage lies. For a survivor, the horizon and `inf`.
    state : float or ndarray
        Where the path leaves, or where a survivor was last seen.
    face : str or None
        The name of the part of the boundary that it meets. None for a survivor.
    miss_bound : float
        At least the probability that an earlier crossing was overlooked.
    refined : ndarray, shape (k, 2)
        The intervals that were split, in the order in which they were.
    """

    time: float
    bracket: tuple[float, float]
    state: Any
    face: str | None
    miss_bound: float
    refined: Floats

    @property
    def hit(self) -> bool:
        """Whether the path left by the horizon."""
        return self.face is not None

    def __repr__(self) -> str:
        return f"Passage(time={self.time}, bracket={self.bracket}, state={brief(self.state)}, face={self.face!r})"


_PRIORITIES: dict[str, Callable[[Interval], Any]] = {
    "earliest": lambda interval: interval.start,
    "likeliest": lambda interval: -interval.probability,
}


class Path(Frozen):
    """Path number `index` of ``first_passage(process, ..., horizon, method="bisect", rng=rng)``.

    A path is its Schauder coefficients. It is the same in whichever order, and to whichever depth, it is looked at.

    Parameters
    ----------
    process : GaussMarkov
        What moves.
    horizon : float
        The last time, in the units of the process. It may be `inf`.
    rng : int, Generator or None
        The seed. None takes a fresh one.
    index : int
        Which path of that seed, from 0.

    Examples
    --------
    >>> import fpt
    >>> path = Path(fpt.Wiener(), horizon=1.0, rng=0, index=7)
    >>> times, states = path.sample(10)
    >>> passage = path.first_passage(0.5 * states.max())
    >>> bool(passage.time < times[states.argmax()])
    True
    """

    process: GaussMarkov
    horizon: float
    seed: int
    index: int

    def __init__(self, process: GaussMarkov, horizon: float, rng: Rng = None, index: int = 0) -> None:
        horizon, index = positive(horizon, "horizon", infinite=True), integer(index, "index")
        if index > _LARGEST_INDEX:
            raise ValueError(f"index must be below 2**63, got {index}")
        coefficients_of(process).require(horizon)
        self._set(process=process, horizon=horizon, seed=seed_of(rng), index=index)

    def sample(self, depth: int) -> tuple[Floats, Floats]:
        """The times and the states at all 2**depth + 1 dyadic points.

        Parameters
        ----------
        depth : int
            How often the horizon is halved, at most 30.

        Returns
        -------
        times : ndarray, shape (2**depth + 1,)
            Evenly spaced, from 0 to the horizon.
        states : ndarray, shape (2**depth + 1,) or (2**depth + 1, d)
            The path at those times.
        """
        coefficients, depth = self.process._coefficients, checked_depth(depth)
        if math.isinf(self.horizon):
            raise ValueError("a path with horizon=inf has no dyadic points: give it a finite horizon")
        states = sample_grid(coefficients, self.horizon, key_of(self.seed), self.index, depth)
        return np.linspace(0.0, self.horizon, 2**depth + 1), states[:, 0] if coefficients.is_scalar else states

    def coefficients(self, depth: int) -> Floats:
        """The path's coefficients in ``SchauderBasis(process, horizon, depth)``, which construct `sample`.

        Parameters
        ----------
        depth : int
            How often the horizon is halved.

        Returns
        -------
        ndarray
            The first 2**depth coefficients, along the first axis. They are independent standard normals.
        """
        if math.isinf(self.horizon):
            raise ValueError("a path with horizon=inf has no basis: give it a finite horizon")
        basis = SchauderBasis(self.process, self.horizon, integer(depth, "depth"))
        return drawn_coefficients(basis, key_of(self.seed), self.index)

    def first_passage(
        self,
        boundary: Any,
        tol: float | None = None,
        miss: float = DEFAULT_MISS,
        priority: Literal["earliest", "likeliest"] | Callable[[Interval], Any] = "earliest",
        *,
        max_work: float = _MAX_WORK,
    ) -> Passage:
        """Search this path for its passage, one interval at a time.

        Parameters
        ----------
        boundary : float, callable, Curve or Region
            As for `first_passage`, in the units of the state.
        tol : float, optional
            The greatest width of the bracket, in units of time. The default is that of `first_passage`.
        miss : float
            The probability with which an earlier crossing may be overlooked.
        priority : "earliest", "likeliest" or callable
            Orders the queue, which changes the work and not the answer. A callable gets an interval with the
            attributes `start`, `end` and `probability`, and the least value goes first.
        max_work : float
            The most midpoints to draw before `BudgetError` is raised.

        Returns
        -------
        Passage
            The time, the place and the face, and the intervals that were refined.
        """
        if not callable(priority) and priority not in list(_PRIORITIES):
            raise ValueError(f"priority must be 'earliest', 'likeliest' or a callable, got {brief(priority)}")
        task = pose_task(self.process, boundary, self.horizon, tol, miss, max_work)
        order = priority if callable(priority) else _PRIORITIES[priority]

        def rank(start: float, end: float, probability: float) -> Any:
            return order(Interval(start=start, end=end, probability=probability))

        queue = PlainQueue(task, key_of(self.seed), self.index, priority=rank)
        return _passage_of(task, queue.run())

    def plot(
        self, boundary: Any = None, *, ax: Any = None, depth: int = 12, component: int | None = None, **search: Any
    ) -> Any:
        """Draw the path and, with a boundary, the intervals that the search refined. Needs the extra `plot`.

        Parameters
        ----------
        boundary : float, callable, Curve or Region, optional
            As for `first_passage`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        depth : int
            The path is drawn through 2**depth + 1 points.
        component : int, optional
            The component of a vector state to draw against time.
        **search
            Further arguments of `Path.first_passage`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from ._plotting import plot_path

        return plot_path(self, boundary, ax=ax, depth=depth, component=component, **search)


def _passage_of(task: Task, searched: Searched) -> Passage:
    batch = searched.batch
    return Passage(
        time=float(batch.times[0]),
        bracket=(float(batch.brackets[0, 0]), float(batch.brackets[0, 1])),
        state=float(batch.states[0, 0]) if task.coefficients.is_scalar else batch.states[0],
        face=task.face_names[batch.faces[0]] if batch.faces[0] >= 0 else None,
        miss_bound=float(batch.spent[0]),
        refined=np.array(searched.refined).reshape(-1, 2),
    )
