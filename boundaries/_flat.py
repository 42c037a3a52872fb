"""Regions with flat faces."""

from collections.abc import Sequence
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._faces import Flat, Junction, Tree, require_few_faces
from ._function import TimeFunction
from ._region import BuiltIn, checked_components
from ._values import Floats, floats, integer

# A face's name, its normal in the set's own components, its level, and +1 if the inside is below the level.
_NamedFace = tuple[str, Floats, TimeFunction, float]
_AXIS = np.ones(1)


class _FlatSided(BuiltIn):
    _walls: tuple[_NamedFace, ...]  # Its faces. Pickles hold them under this name, as plain tuples.

    def _names(self) -> tuple[str, ...]:
        return tuple(name for name, *_ in self._walls)

    def _tree(self, dimension: int) -> Tree:
        components = self._select(dimension, len(self._walls[0][1]))
        require_few_faces(len(self._walls), dimension)
        faces = []
        for _, own_normal, level, side in self._walls:
            normal = np.zeros(dimension)
            normal[components] = own_normal
            faces.append(Flat(normal, level, side))
        return faces[0] if len(faces) == 1 else Junction(tuple(faces))


class _OnOneComponent(_FlatSided):
    component: int | None

    def _place(self, component: int | None, *faces: _NamedFace) -> None:
        self._set(component=None if component is None else integer(component, "component"), _walls=faces)

    def _select(self, dimension: int, size: int | None = None) -> np.ndarray:
        kind = type(self).__name__
        if self.component is None and dimension > 1:
            raise ValueError(f"{kind} bounds one component, but the state has dimension {dimension}: pass component=")
        if (self.component or 0) >= dimension:
            raise ValueError(f"{kind} has component={self.component}, but the state has dimension {dimension}")
        return np.array([self.component or 0])


class Upper(_OnOneComponent):
    """x < level(t). The face is "upper".

    Parameters
    ----------
    level : number, callable, Sampled, Holder or Curve
    component : int, optional
        Which component of a vector state is bounded.
    """

    level: Any

    def __init__(self, level: Any, component: int | None = None) -> None:
        function = TimeFunction.scalar(level, "level", infinite=True)
        self._set(level=function.given)
        self._place(component, ("upper", _AXIS, function, 1.0))


class Lower(_OnOneComponent):
    """x > level(t). The face is "lower".

    Parameters
    ----------
    level : number, callable, Sampled, Holder or Curve
    component : int, optional
        Which component of a vector state is bounded.
    """

    level: Any

    def __init__(self, level: Any, component: int | None = None) -> None:
        function = TimeFunction.scalar(level, "level", infinite=True)
        self._set(level=function.given)
        self._place(component, ("lower", _AXIS, function, -1.0))


class Between(_OnOneComponent):
    """lower(t) < x < upper(t). The faces are "lower" and "upper", and may meet or cross after time 0.

    Parameters
    ----------
    lower, upper : number, callable, Sampled, Holder or Curve
        The two levels. Either may be infinite.
    component : int, optional
        Which component of a vector state is bounded.

    Examples
    --------
    >>> Between(-1.0, lambda t: 1 - t).contains(0.5, [[0.0], [0.7]]).tolist()
    [True, False]
    """

    lower: Any
    upper: Any

    def __init__(self, lower: Any, upper: Any, component: int | None = None) -> None:
        floor = TimeFunction.scalar(lower, "lower", infinite=True)
        ceiling = TimeFunction.scalar(upper, "upper", infinite=True)
        _require_order(floor, ceiling)
        self._set(lower=floor.given, upper=ceiling.given)
        self._place(component, ("lower", _AXIS, floor, -1.0), ("upper", _AXIS, ceiling, 1.0))


class HalfSpace(_FlatSided):
    """normal·x < offset(t). The face is "halfspace".

    Parameters
    ----------
    normal : array_like, shape (d,)
        Points outward. It need not have length 1.
    offset : number, callable, Sampled, Holder or Curve
    components : sequence of int, optional
        The components of the state that the set lies in. The others are free.
    """

    normal: Floats
    offset: Any

    def __init__(self, normal: ArrayLike, offset: Any, *, components: Sequence[int] | None = None) -> None:
        normal = np.atleast_1d(floats(normal, "normal"))
        if normal.ndim != 1 or not normal.any():
            raise ValueError(f"normal must be a vector other than zero, got {normal.tolist()}")
        level = TimeFunction.scalar(offset, "offset", infinite=True)
        self._set(normal=normal, offset=level.given, components=checked_components(components, len(normal)))
        self._set(_walls=(("halfspace", normal, level, 1.0),))


class Box(_FlatSided):
    """lower(t) < x < upper(t) in each component. The faces are "lower0", "upper0", "lower1", and so on.

    Parameters
    ----------
    lower, upper : sequence, or vector function of time
        Each entry is a number, which may be infinite, or a function of time. A single one serves every component.
    components : sequence of int, optional
        The components of the state that the set lies in. They number the faces.
    """

    lower: Any
    upper: Any

    def __init__(self, lower: Any, upper: Any, *, components: Sequence[int] | None = None) -> None:
        floor, ceiling = TimeFunction.of(lower, "lower", infinite=True), TimeFunction.of(upper, "upper", infinite=True)
        shapes = {floor.shape, ceiling.shape} - {()} or {(1 if components is None else np.size(components),)}
        shape = shapes.pop()
        if shapes or len(shape) != 1 or not shape[0]:
            raise ValueError(
                f"lower and upper must be vectors of one length, got shapes {floor.shape}, {ceiling.shape}"
            )
        require_few_faces(2 * shape[0], shape[0])
        components = checked_components(components, shape[0])
        floors, ceilings = (side.entries() if side.shape else [side] * shape[0] for side in (floor, ceiling))
        faces = []
        for label, axis, low, high in zip(
            components or range(shape[0]), np.eye(shape[0]), floors, ceilings, strict=True
        ):
            _require_order(low, high)
            faces += [(f"lower{label}", axis, low, -1.0), (f"upper{label}", axis, high, 1.0)]
        self._set(lower=floor.given, upper=ceiling.given, components=components, _walls=tuple(faces))


class Polytope(_FlatSided):
    """normals[i]·x < offsets[i](t) for every i. The faces are "face0", "face1", and so on.

    Parameters
    ----------
    normals : array_like, shape (k, d)
    offsets : sequence, or vector function of time
        Each entry is a number or a function of time.
    components : sequence of int, optional
        The components of the state that the set lies in.
    """

    normals: Floats
    offsets: Any

    def __init__(self, normals: ArrayLike, offsets: Any, *, components: Sequence[int] | None = None) -> None:
        require_few_faces(length_hint(normals))
        normals, levels = floats(normals, "normals"), TimeFunction.of(offsets, "offsets", infinite=True)
        if normals.ndim != 2 or not normals.size or levels.shape != normals.shape[:1]:
            raise ValueError(
                f"normals and offsets must have shapes (k, d) and (k,), got {normals.shape}, {levels.shape}"
            )
        if not normals.any(axis=1).all():
            raise ValueError(f"normals[{np.argmin(normals.any(axis=1))}] is zero")
        faces = tuple((f"face{i}", normals[i], level, 1.0) for i, level in enumerate(levels.entries()))
        self._set(normals=normals, offsets=levels.given, components=checked_components(components, normals.shape[1]))
        self._set(_walls=faces)


def _require_order(lower: TimeFunction, upper: TimeFunction) -> None:
    low, high = lower.at(0.0), upper.at(0.0)
    if low > high:
        raise ValueError(f"{lower.name} = {low} is above {upper.name} = {high} at t=0")
