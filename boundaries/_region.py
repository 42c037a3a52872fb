"""The interface of a region, and unions, intersections and complements."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._faces import Junction, Lipschitz, Tree, complement
from ._values import Floats, Frozen, Ints, brief, integer, non_negative


class Region(ABC):
    """The set that a path stays in. Combine regions with ``&``, ``|`` and ``~``.

    For a set of your own, subclass this, write `clearance`, and try it with `check_region`.

    Attributes
    ----------
    speed : float or None
        The most that the clearance of a fixed point changes in unit time: 0 for a set that stands still.
        With None the search estimates it, and its result is not certified.
    components : sequence of int or None
        The components of the state that `clearance` is given. None gives it all of them.
    """

    speed: float | None = None
    components: Sequence[int] | None = None

    @abstractmethod
    def clearance(self, t: Floats, x: Floats) -> Floats:
        """A signed distance: positive strictly inside, and changing by at most |dx| when x moves by dx.

        `t` has shape (k,), `x` has shape (k, d), and the result has shape (k,).
        """

    @property
    def face_names(self) -> tuple[str, ...]:
        """The name of each face. A name that is already taken gets a suffix: "ball", "ball_2"."""
        names: dict[str, int] = {}  # With the last suffix that each has handed out.
        for name in self._names():
            candidate = name
            while candidate in names:
                names[name] += 1
                candidate = f"{name}_{names[name]}"
            names[candidate] = 1
        return tuple(names)

    def contains(self, t: ArrayLike, x: ArrayLike) -> np.ndarray:
        """Whether each state, a row of `x`, is strictly inside at its time."""
        times, states = _as_points(t, x)
        return self._tree(states.shape[1]).clearance(times, states) > 0

    def named(self, *names: str) -> "Region":
        """The same region with new names for its faces, one for each."""
        if len(names) != len(self._names()) or not all(isinstance(name, str) and name for name in names):
            raise ValueError(f"give one name, as text, for each of the faces {self.face_names}, got {brief(names)}")
        if len(set(names)) < len(names):
            raise ValueError(f"face names must differ, got {brief(names)}")
        return _Named(self, names)

    def __and__(self, other: "Region") -> "Region":
        return _Joined(self, other, union=False) if isinstance(other, Region) else NotImplemented

    def __or__(self, other: "Region") -> "Region":
        return _Joined(self, other, union=True) if isinstance(other, Region) else NotImplemented

    def __invert__(self) -> "Region":
        return _Complement(self)

    def __bool__(self) -> bool:
        # `a and b` would quietly be b alone.
        warnings.warn("a region is always true: combine regions with &, | and ~, not with and, or, not", stacklevel=2)
        return True

    def _names(self) -> tuple[str, ...]:
        return (type(self).__name__.lower(),)

    def _tree(self, dimension: int) -> Tree:
        speed = None if self.speed is None else non_negative(self.speed, "speed")
        return Lipschitz(self._select(dimension), self.clearance, 1.0, speed)

    def _select(self, dimension: int, size: int | None = None) -> Ints:
        """The components that the set lies in, checked against the state and against the set's own size."""
        kind = type(self).__name__
        if self.components is None:
            if size not in (None, dimension):
                raise ValueError(
                    f"{kind} has dimension {size}, but the state has dimension {dimension}. "
                    "To put a set on part of the state, pass components=."
                )
            return np.arange(dimension)
        if max(self.components) >= dimension:
            raise ValueError(f"{kind} uses component {max(self.components)}, but the state has dimension {dimension}")
        return np.array(self.components, dtype=np.int64)


class BuiltIn(Frozen, Region):
    """A region that the search knows face by face."""

    def clearance(self, t: ArrayLike, x: ArrayLike) -> Floats:
        """A signed distance for each whole state, a row of `x`: positive strictly inside."""
        times, states = _as_points(t, x)
        return self._tree(states.shape[1]).clearance(times, states)

    @abstractmethod
    def _tree(self, dimension: int) -> Tree: ...


class _Joined(BuiltIn):
    _parts: tuple[Region, ...]
    _union: bool

    def __init__(self, left: Region, right: Region, union: bool) -> None:
        # Flatten chains, so that a room of a thousand obstacles is not a thousand levels deep.
        parts = [
            part._parts if isinstance(part, _Joined) and part._union == union else (part,) for part in (left, right)
        ]
        self._set(_parts=parts[0] + parts[1], _union=union)

    def _names(self) -> tuple[str, ...]:
        return tuple(name for part in self._parts for name in part._names())

    def _tree(self, dimension: int) -> Tree:
        return Junction(tuple(part._tree(dimension) for part in self._parts), self._union)

    def __repr__(self) -> str:
        return f"({(' | ' if self._union else ' & ').join(map(repr, self._parts))})"


class _Complement(BuiltIn):
    _region: Region

    def __init__(self, region: Region) -> None:
        self._set(_region=region)

    def _names(self) -> tuple[str, ...]:
        return self._region._names()

    def _tree(self, dimension: int) -> Tree:
        return complement(self._region._tree(dimension))

    def __repr__(self) -> str:
        return f"~{self._region!r}"


class _Named(BuiltIn):
    _region: Region
    _given: tuple[str, ...]

    def __init__(self, region: Region, names: tuple[str, ...]) -> None:
        self._set(_region=region, _given=names)

    def _names(self) -> tuple[str, ...]:
        return self._given

    def _tree(self, dimension: int) -> Tree:
        return self._region._tree(dimension)

    def __repr__(self) -> str:
        return f"{self._region!r}.named({', '.join(map(repr, self._given))})"


def checked_components(components: Sequence[int] | None, size: int | None = None) -> tuple[int, ...] | None:
    """Distinct indices, as many as the set has dimensions."""
    if components is None:
        return None
    if np.ndim(components) != 1:
        raise TypeError(f"components must be a sequence of indices, got {brief(components)}")
    indices = tuple(integer(index, "each of components") for index in components)
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"components must be distinct, and at least one, got {list(indices)}")
    if size not in (None, len(indices)):
        raise ValueError(f"the set has dimension {size}, but components={list(indices)} has {len(indices)}")
    return indices


def _as_points(t: ArrayLike, x: ArrayLike) -> tuple[Floats, Floats]:
    states = np.asarray(x, dtype=np.float64)
    if states.ndim != 2:
        raise ValueError(f"x must have shape (k, d), one state in each row, got shape {states.shape}")
    return np.broadcast_to(np.asarray(t, dtype=np.float64), states.shape[:1]), states
