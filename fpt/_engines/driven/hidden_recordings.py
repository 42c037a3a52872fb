"""A function such as ``lambda t: a + b * stimulus(t)`` is a recording too, and is integrated exactly as one."""

import numpy as np

from ..._boundaries import Sampled, TimeFunction
from ..._processes.scalar_field import recordings_in
from ..._tables.probing import is_described_by

_ROUNDING = 1e-10


def as_recording(function: TimeFunction, end: float) -> TimeFunction:
    """The function up to `end`, as samples at the times of a recording that it uses, if those describe it."""
    if function.is_constant or isinstance(function.source, Sampled):
        return function
    for used in recordings_in(function.source):
        inner = used.times[np.searchsorted(used.times, 0.0, "right") : np.searchsorted(used.times, end)]
        times = np.concatenate([[0.0], inner, [end]])
        values = np.insert(function(times[[0, -1]]), 1, function(inner) if len(inner) else [])
        recording = Sampled(times, values, used.kind)
        if is_described_by(function, recording, end, _ROUNDING * np.abs(values).max()):
            return TimeFunction.of(recording, function.name)
    return function
