"""The interface of a region, and unions, intersections and complements."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._faces import MAX_NESTING, Junction, Lipschitz, Tree, complement, require_few_faces
from ._values import Floats, Frozen, Ints, brief, integer, non_negative, real_array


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
        """A signed distance: positive strictly inside, and changing by at most ``|dx|`` when x moves by dx.

        Parameters
        ----------
        t : ndarray, shape (k,)
            The time of each state.
        x : ndarray, shape (k, d)
            A state in each row.

        Returns
        -------
        ndarray, shape (k,)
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
        """Whether each state is strictly inside at its time.

        Parameters
        ----------
        t : float or array_like, shape (k,)
            The time of each state.
        x : array_like, shape (k, d)
            A state in each row.

        Returns
        -------
        ndarray of bool, shape (k,)
        """
        times, states = _as_points(t, x)
        return self._tree(states.shape[1]).clearance(times, states) > 0

    def named(self, *names: str) -> "Region":
        """The same region with new names for its faces.

        Parameters
        ----------
        *names : str
            One for each face, in the order of `face_names`.

        Returns
        -------
        Region
        """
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
        return Lipschitz(components=self._select(dimension), function=self.clearance, constant=1.0, speed=speed)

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
        """A signed distance for each whole state, in its unit: positive strictly inside.

        Parameters
        ----------
        t : float or array_like, shape (k,)
            The time of each state.
        x : array_like, shape (k, d)
            A state in each row.

        Returns
        -------
        ndarray, shape (k,)
        """
        times, states = _as_points(t, x)
        return self._tree(states.shape[1]).clearance(times, states)

    @abstractmethod
    def _tree(self, dimension: int) -> Tree: ...


class _Extent(NamedTuple):
    faces: int
    nesting: int


class _Compound(BuiltIn):
    """A region made of others. It is walked with a stack, since a loop can nest regions deeper than Python recurses."""

    @property
    @abstractmethod
    def _inner(self) -> tuple[Region, ...]:
        """The regions that it is made of."""

    @abstractmethod
    def _text(self, inner: list[str]) -> str:
        """Its repr, from theirs."""

    @cached_property
    def _extent(self) -> _Extent:
        return _extent_of(self._inner[0])

    def _names(self) -> tuple[str, ...]:
        names: list[str] = []
        pending: list[Region] = [self]
        while pending:
            region = pending.pop()
            if isinstance(region, _Joined | _Complement):
                pending += reversed(region._inner)
            else:
                names += region._names()
        return tuple(names)

    def _tree(self, dimension: int) -> Tree:
        trees: list[Tree] = []
        for region, is_outside in _inner_first(self):
            if isinstance(region, _Joined):
                trees.append(Junction(tuple(_take(trees, len(region._parts))), region._union != is_outside))
            elif not isinstance(region, _Compound):
                tree = region._tree(dimension)
                trees.append(complement(tree) if is_outside else tree)
        return trees[0]

    def __repr__(self) -> str:
        texts: list[str] = []
        for region, _ in _inner_first(self):
            if isinstance(region, _Compound):
                texts.append(region._text(_take(texts, len(region._inner))))
            else:
                texts.append(repr(region))
        return texts[0]

    def __reduce__(self) -> tuple[Callable[..., Region], tuple]:
        steps: list[Any] = []
        for region, _ in _inner_first(self):
            if isinstance(region, _Joined):
                steps.append(("|" if region._union else "&", len(region._parts)))
            elif isinstance(region, _Named):
                steps.append(("named", region._given))
            else:
                steps.append(("~", None) if isinstance(region, _Complement) else ("region", region))
        return _rebuilt, (steps,)


class _Joined(_Compound):
    _operands: tuple[Region, Region]
    _union: bool

    def __init__(self, left: Region, right: Region, union: bool) -> None:
        self._set(_operands=(left, right), _union=union)
        extent = self._extent_around(self._operands)
        require_few_faces(extent.faces)
        if extent.nesting > MAX_NESTING:
            raise ValueError(
                f"the region nests unions and intersections {extent.nesting} deep, and the limit is {MAX_NESTING}. "
                "Join the parts in long runs of & alone or | alone, and name or invert a run only when it is complete."
            )
        self._set(_extent=extent)

    def _continues(self, part: Region) -> bool:
        return isinstance(part, _Joined) and part._union == self._union

    def _extent_around(self, parts: Sequence[Region]) -> _Extent:
        extents = list(map(_extent_of, parts))
        nestings = (extent.nesting + (not self._continues(part)) for part, extent in zip(parts, extents, strict=True))
        return _Extent(faces=sum(extent.faces for extent in extents), nesting=max(nestings))

    @cached_property
    def _extent(self) -> _Extent:  # For an old pickle, which has only its parts.
        return self._extent_around(self._parts)

    @cached_property
    def _parts(self) -> tuple[Region, ...]:
        """The whole run of one operator, so that a region with a thousand obstacles is nested once.

        It is put together only when needed: at each & it would cost the square of their number.
        """
        parts: list[Region] = []
        pending = list(reversed(self._operands))
        while pending:
            part = pending.pop()
            if self._continues(part):
                pending += reversed(vars(part).get("_parts") or vars(part)["_operands"])
            else:
                parts.append(part)
        return tuple(parts)

    @property
    def _inner(self) -> tuple[Region, ...]:
        return self._parts

    def _text(self, inner: list[str]) -> str:
        return f"({(' | ' if self._union else ' & ').join(inner)})"


class _Complement(_Compound):
    _region: Region

    def __init__(self, region: Region) -> None:
        self._set(_region=region, _extent=_extent_of(region))

    @property
    def _inner(self) -> tuple[Region, ...]:
        return (self._region,)

    def _text(self, inner: list[str]) -> str:
        return f"~{inner[0]}"


class _Named(_Compound):
    _region: Region
    _given: tuple[str, ...]

    def __init__(self, region: Region, names: tuple[str, ...]) -> None:
        self._set(_region=region, _given=names, _extent=_extent_of(region))

    @property
    def _inner(self) -> tuple[Region, ...]:
        return (self._region,)

    def _names(self) -> tuple[str, ...]:
        return self._given

    def _text(self, inner: list[str]) -> str:
        return f"{inner[0]}.named({', '.join(map(repr, self._given))})"


def _extent_of(region: Region) -> _Extent:
    return region._extent if isinstance(region, _Compound) else _Extent(faces=len(region._names()), nesting=0)


def _inner_first(top: Region) -> Iterator[tuple[Region, bool]]:
    """Every region within `top`, after those that it is made of, and whether it is inverted there."""
    regions, pending = [], [(top, False)]
    while pending:
        region, is_outside = pending.pop()
        regions.append((region, is_outside))
        if isinstance(region, _Compound):
            pending += [(inner, is_outside != isinstance(region, _Complement)) for inner in region._inner]
    return reversed(regions)


def _take(stack: list, count: int) -> list:
    """Remove the last entries of a stack, and return them in order."""
    taken = stack[-count:]
    del stack[-count:]
    return taken


def _rebuilt(steps: list[tuple[str, Any]]) -> Region:
    """A pickled region, from its operators in postfix order. Pickles name this function, so it must stay."""
    regions: list[Region] = []
    for operator, operand in steps:
        if operator == "region":
            regions.append(operand)
        elif operator == "~":
            regions.append(_Complement(regions.pop()))
        elif operator == "named":
            regions.append(_Named(regions.pop(), operand))
        else:
            joined, *others = _take(regions, operand)
            for other in others:
                joined = _Joined(joined, other, union=operator == "|")
            regions.append(joined)
    return regions[0]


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
    states = real_array(x, "x")
    if states.ndim != 2:
        raise ValueError(f"x must have shape (k, d), one state in each row, got shape {states.shape}")
    return np.broadcast_to(real_array(t, "t"), states.shape[:1]), states
