"""What the pictures ask of the things that they draw. Those live in the layers above, and are not imported."""

from typing import Any, Protocol

import numpy as np

from .._boundaries import Floats


class Band(Protocol):
    """An `Estimate` at each of a row of times."""

    value: Any

    def interval(self, confidence: float) -> tuple[Any, Any]: ...


class Tallied(Protocol):
    """A `Summary`, whose `times` are those at which it knows the CDF."""

    times: Floats
    horizon: float

    def cdf(self, t: Floats, face: int | None) -> Band: ...


class Sample(Tallied, Protocol):
    """A `Passages`, whose `times` are those of its paths."""

    states: Floats
    faces: np.ndarray
    face_names: tuple[str, ...]
    tol: float

    def pdf(self, t: Floats, bandwidth: float | None, face: int | None) -> Band: ...


class FoundPassage(Protocol):
    """A `Passage`."""

    @property
    def hit(self) -> bool: ...
    @property
    def time(self) -> float: ...
    @property
    def state(self) -> Any: ...
    @property
    def refined(self) -> Floats: ...


class OnePath(Protocol):
    """A `Path`."""

    @property
    def process(self) -> Any: ...
    @property
    def horizon(self) -> float: ...

    def sample(self, depth: int) -> tuple[Floats, Floats]: ...
    def first_passage(self, boundary: Any) -> FoundPassage: ...
