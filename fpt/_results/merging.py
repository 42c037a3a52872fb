"""Putting the parts of a split run together."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._boundaries import brief
from .passages import Passages
from .result import Result
from .summary import Summary

_Result = TypeVar("_Result", Passages, Summary)

# The default tol is computed, and two machines may round it differently.
_ROUNDING_OF_TOL = 1e-12


def merge(results: Iterable[_Result]) -> _Result:
    """Join the parts of a run that was split with `first=`.

    Parameters
    ----------
    results : iterable of Passages, or of Summary
        In any order. They must share the problem, the seed and the settings, and their paths must follow one another.

    Returns
    -------
    Passages or Summary
        What one run over all those paths returns. A summary's sums of floats may differ from it by rounding.

    Raises
    ------
    ValueError
        If the parts overlap, leave a gap, or come from different problems, seeds or settings.

    Examples
    --------
    >>> import fpt
    >>> parts = [fpt.first_passage(fpt.Wiener(), 1.0, horizon=1, n=500, first=first, rng=0) for first in (500, 0)]
    >>> fpt.merge(parts).n
    1000
    """
    if not isinstance(results, Iterable):
        raise TypeError(f"results must be a list of results, got one {type(results).__name__}: write merge([a, b])")
    parts = list(results)
    if not parts:
        raise ValueError("there are no results to merge")
    for part in parts:
        if not isinstance(part, Passages | Summary):
            raise TypeError(f"results must hold Passages or Summary objects, got {brief(part)}. Files need fpt.load.")
    parts.sort(key=lambda part: part.first)
    model = next((part for part in parts if part.engine is not None), parts[0])
    for part in parts:
        if part is not model and (difference := difference_between(model, part)):
            raise ValueError(f"the runs from paths {model.first:,} and {part.first:,} on differ in {difference}")
    for before, after in pairwise(parts):
        end = before.first + before.n
        if after.first < end:
            raise ValueError(
                f"the runs overlap: paths {after.first:,} to {min(end, after.first + after.n) - 1:,} would count "
                f"twice. To go on from the earlier run, pass first={end}."
            )
        if after.first > end:
            raise ValueError(
                f"paths {end:,} to {after.first - 1:,} are missing: run first={end}, n={after.first - end}"
            )
    region = next((part._region for part in parts if part._region is not None), None)
    return parts[0]._changed(
        None, **parts[0]._pooled(parts), **pooled_effort(parts), engine=model.engine, _region=region
    )


def pooled_effort(parts: Iterable[Any]) -> dict[str, Any]:
    """The work done and the accuracy reached by several results or batches together."""
    work, settled, bounds, certified = zip(
        *((p.work, p.settled, p.miss_bound, p.certified) for p in parts), strict=True
    )
    return {"work": sum(work), "settled": sum(settled), "miss_bound": max(bounds), "certified": all(certified)}


def difference_between(one: Result, other: Result) -> str | None:
    """What keeps two results from being parts of one run, in words."""
    if type(one) is not type(other):
        return f"kind: {type(one).__name__} and {type(other).__name__}"
    for name in ("horizon", "face_names"):
        if getattr(one, name) != getattr(other, name):
            return f"{name}: {brief(getattr(one, name))} and {brief(getattr(other, name))}"
    if part := one._fingerprint.difference(other._fingerprint):
        return part
    for name in ("seed", "rare", "method", "miss", "tol"):
        mine, theirs = getattr(one, name), getattr(other, name)
        if mine != theirs and not (name == "tol" and abs(mine - theirs) <= _ROUNDING_OF_TOL * mine):
            return f"{name}: {mine!r} and {theirs!r}"
    if one.engine != other.engine and None not in (one.engine, other.engine):
        return f"engine: {one.engine!r} and {other.engine!r}"
    if isinstance(one, Summary) and isinstance(other, Summary) and not np.array_equal(one.times, other.times):
        return f"times: {brief(one.times)} and {brief(other.times)}"
    return None
