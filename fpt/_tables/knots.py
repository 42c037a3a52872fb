"""Where to cut time so that given functions are polynomials between the cuts."""

from collections.abc import Iterable

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction
from .probing import fitting_cuts
from .tabulated import Tabulated


def varying(functions: Iterable[TimeFunction]) -> list[TimeFunction]:
    """The parts of these functions that depend on time."""
    return [leaf for function in functions for leaf in function.leaves() if not leaf.is_constant]


def has_callable(functions: Iterable[TimeFunction]) -> bool:
    """Whether any part is known only where it is probed."""
    return any(not isinstance(leaf.source, Sampled) for leaf in varying(functions))


def knots_of(functions: Iterable[TimeFunction], start: float, end: float) -> Floats:
    """Times from `start` to `end` between which every function is a polynomial of degree DEGREE at most."""
    cuts = [
        samples_between(leaf.source, start, end)
        if isinstance(leaf.source, Sampled | Tabulated)
        else fitting_cuts(leaf, start, end)
        for leaf in varying(functions)
    ]
    if len(cuts) > 1:
        cuts = [np.unique(np.concatenate(cuts))]
    return np.concatenate([[start], *cuts, [end]], dtype=float)


def samples_between(data: Sampled | Tabulated, start: float, end: float) -> Floats:
    """The sample times strictly between two times."""
    return data.times[np.searchsorted(data.times, start, "right") : np.searchsorted(data.times, end, "left")]


def with_samples(times: Floats, functions: Iterable[TimeFunction]) -> Floats:
    """Increasing times, with the samples of any recording among them."""
    for leaf in varying(functions):
        if isinstance(leaf.source, Sampled):
            times = np.union1d(times, samples_between(leaf.source, times[0], times[-1]))
    return times


def time_after_samples(functions: Iterable[TimeFunction], start: float, count: int) -> float:
    """The time at which some recording has had `count` more samples, or infinity."""
    recordings = [leaf.source.times for leaf in varying(functions) if isinstance(leaf.source, Sampled)]
    later = [times[np.searchsorted(times, start, "right") + count :] for times in recordings]
    return min((float(times[0]) for times in later if len(times)), default=np.inf)
