"""What tells one problem from another, in any process and on any machine."""

import hashlib
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._boundaries import (
    Flat,
    Floats,
    Junction,
    Lipschitz,
    Round,
    Sampled,
    TimeFunction,
    Tree,
    call_on_times,
    initial_clearance,
    nodes_of,
)
from .._problem import Problem

PROBES = 384


def _uneven(count: int) -> Floats:
    """A point in each of `count` equal parts of [0, 1], placed so that no periodic function looks constant."""
    return (np.arange(count) + np.arange(1, count + 1) * math.sqrt(0.5) % 1) / count


def _powers_of_two(low: int, high: int, count: int) -> Floats:
    """From 2^low to 2^high, in arithmetic that every machine rounds alike."""
    octaves, within = np.divmod(low + (high - low) * _uneven(count), 1)
    return np.ldexp(1 + within, octaves.astype(np.int32))


# Saved results hold values at these probes, so changing them needs a new version of the format.
# Most paths see only the start of a long horizon.
_SHARES_OF_HORIZON = np.sort(np.concatenate([_powers_of_two(-20, -4, 128), _uneven(PROBES - 128)]))
_TIMES_WITHOUT_HORIZON = _powers_of_two(-20, 20, PROBES)
_DISTANCES = _powers_of_two(-2, 6, PROBES)  # From x0, in units of its clearance.
# Two machines may round a sine or a Cholesky factor differently.
_ROUNDING = 1e-13


class Fingerprint:
    """Named arrays: the constants, a digest of each recording, and the values of each callable at fixed probes."""

    def __init__(self, parts: dict[str, Floats], problem: Problem | None = None) -> None:
        self._known, self._problem = parts, problem

    @classmethod
    def of(cls, problem: Problem) -> "Fingerprint":
        """Only callables are looked at now, since a closure in a loop will have changed by the time it matters."""
        probed = problem.process._probes(_probe_times(problem))
        for name, leaf in _leaves(problem):
            if not leaf.is_constant and not isinstance(leaf.source, Sampled):
                probed[name] = _probe_function(leaf, _probe_times(problem))
        for name, face in zip(problem.face_names, problem.faces, strict=True):
            if isinstance(face, Lipschitz):
                probed[f"the function of face {name!r}"] = _probe_face(face, problem)
        return cls(probed, problem)

    @cached_property
    def parts(self) -> dict[str, Floats]:
        """Each array under a name that an error can quote."""
        return self._known if self._problem is None else dict(_fixed_parts(self._problem)) | self._known

    def noting(self, note: str) -> "Fingerprint":
        """That of a result derived from this one."""
        return Fingerprint(self._known | {note: np.zeros(0)}, self._problem)

    def difference(self, other: "Fingerprint") -> str | None:
        """The name of a part that is not the same in both."""
        for name in self.parts | other.parts:
            if name not in self.parts or name not in other.parts or not _agree(self.parts[name], other.parts[name]):
                return name
        return None

    def __reduce__(self) -> tuple[type, tuple[dict[str, Floats]]]:
        return Fingerprint, (self.parts,)


def _agree(first: Floats, second: Floats) -> bool:
    if first.shape != second.shape:
        return False
    sizes = np.abs(first[np.isfinite(first)])
    typical = np.median(sizes) if sizes.size else 0.0
    return bool(np.allclose(first, second, _ROUNDING, _ROUNDING * typical, equal_nan=True))


def _leaves(problem: Problem) -> Iterator[tuple[str, TimeFunction]]:
    for function in problem.process._functions:
        for leaf in function.leaves():
            yield f"the process's {leaf.name}", leaf
    for name, face in zip(problem.face_names, problem.faces, strict=True):
        roles = ("center", "radius") if isinstance(face, Round) else ("level",)
        for role, function in zip(roles, face.functions(), strict=False):
            for index, leaf in enumerate(function.leaves()):
                yield f"the {role}{f'[{index}]' if index else ''} of face {name!r}", leaf


def _fixed_parts(problem: Problem) -> Iterator[tuple[str, Floats]]:
    start = problem.process._start
    yield "x0", start.reshape(()) if problem.process._is_scalar else start
    yield "the arrangement of the faces", np.array(_arrangement(problem.tree), float)
    for name, leaf in _leaves(problem):
        if leaf.is_constant:
            yield name, leaf.source
        elif isinstance(leaf.source, Sampled):
            digest = hashlib.sha256(leaf.source.kind.encode())
            digest.update(np.ascontiguousarray(leaf.source.times, "<f8").data)
            digest.update(np.ascontiguousarray(leaf.source.values, "<f8").data)
            yield name, np.frombuffer(digest.digest(), np.uint8).astype(float)
    for name, face in zip(problem.face_names, problem.faces, strict=True):
        shape = [face.normal] if isinstance(face, Flat) else [face.components, getattr(face, "semi_axes", [])]
        yield f"the shape of face {name!r}", np.concatenate([[face.side], *shape])


def _arrangement(tree: Tree) -> list[int]:
    """The tree in prefix order: 0 for a face, and for a junction its number of parts, negative for a union."""
    return [len(node.parts) * (-1 if node.union else 1) if isinstance(node, Junction) else 0 for node in nodes_of(tree)]


def _probe_times(problem: Problem) -> Floats:
    return _TIMES_WITHOUT_HORIZON if math.isinf(problem.horizon) else problem.horizon * _SHARES_OF_HORIZON


def _probe_function(function: TimeFunction, times: Floats) -> Floats:
    return _while_defined(lambda count: call_on_times(function.source, times[:count], function.shape, function.name))


def _probe_face(face: Lipschitz, problem: Problem) -> Floats:
    """The function at points from a quarter of the start's clearance away to 64 times that."""
    start, times = problem.process._start, _probe_times(problem)
    gap = abs(initial_clearance(face, start)) or 1.0
    phases = np.outer(np.arange(1, PROBES + 1), np.sqrt(np.arange(len(start)) + 0.5) * math.e) % 1
    points = start + gap * _DISTANCES[:, None] * (2 * phases - 1)
    with np.errstate(all="ignore"):
        return _while_defined(lambda count: face.clearance(times[:count], points[:count]))


def _while_defined(first_values: Callable[[int], Any]) -> Floats:
    """A formula may fail at probes that no path will see. If one does see them, the search raises."""
    count = PROBES
    while count:
        try:
            return np.array(first_values(count))
        except Exception:
            count = count * 3 // 4
    return np.zeros(0)
