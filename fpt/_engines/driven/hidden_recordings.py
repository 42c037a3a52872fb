"""A function such as ``lambda t: a + b * stimulus(t)`` is a recording too, and is integrated exactly as one."""

import numpy as np

from ..._boundaries import Sampled, TimeFunction
from ..._processes.scalar_field import recordings_in

_CHECKS = 512
_SHARE_OF_A_STEP = 0.3819660112501051  # Where between two samples it is checked.
_ROUNDING = 1e-10


def as_recording(function: TimeFunction, end: float) -> TimeFunction:
    """The function up to `end`, as samples at the times of a recording that it uses, if those describe it."""
    if function.is_constant or isinstance(function.source, Sampled):
        return function
    for used in recordings_in(function.source):
        inner = used.times[np.searchsorted(used.times, 0.0, "right") : np.searchsorted(used.times, end)]
        times = np.concatenate([[0.0], inner, [end]])
        values = np.insert(function(times[[0, -1]]), 1, function(inner) if len(inner) else [])
        changes = np.diff(values)
        # Where the values change most, a curve between the samples would show most.
        rows = np.append(np.arange(0, len(changes), 1 + len(changes) // _CHECKS), np.abs(changes).argmax())
        expected = values[rows] + (used.kind == "linear") * _SHARE_OF_A_STEP * changes[rows]
        found = function(times[rows] + _SHARE_OF_A_STEP * (times[rows + 1] - times[rows]))
        if np.abs(found - expected).max() <= _ROUNDING * np.abs(values).max():
            return TimeFunction.of(Sampled(times, values, used.kind), function.name)
    return function
