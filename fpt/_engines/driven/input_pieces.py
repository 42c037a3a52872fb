"""A recording as pieces of time on each of which it is a straight line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._boundaries import Floats, Sampled


@dataclass(frozen=True)
class Pieces:
    """On piece k, from `edges[k]` to the next edge, the input goes from its mean less its tilt to their sum."""

    edges: Floats
    means: Floats
    tilts: Floats

    @cached_property
    def lengths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def extremes(self) -> Floats:
        """The least and the greatest input."""
        return np.array([(self.means - np.abs(self.tilts)).min(), (self.means + np.abs(self.tilts)).max()])

    @cached_property
    def _integrals(self) -> Floats:
        return np.append(0.0, np.cumsum(self.means * self.lengths))

    def integral(self, times: Floats) -> Floats:
        """Roughly, from the first edge. The recording is repeated before and after itself."""
        rounds, within = np.divmod(times - self.edges[0], self.edges[-1] - self.edges[0])
        integrals: Floats = rounds * self._integrals[-1] + np.interp(
            self.edges[0] + within, self.edges, self._integrals
        )
        return integrals

    def divisions(self, longest: float) -> Floats:
        """Into how many equal parts each piece must be cut."""
        return np.maximum(np.ceil(self.lengths / longest), 1.0)

    def cut(self, longest: float) -> "Pieces":
        """The same input, on pieces of at most this length."""
        parts = self.divisions(longest).astype(np.int64)
        owners = np.repeat(np.arange(len(parts)), parts)
        if len(owners) == len(parts):
            return self
        ranks, parts = np.arange(len(owners)) - (np.cumsum(parts) - parts)[owners], parts[owners]
        return Pieces(
            edges=np.append(self.edges[owners] + self.lengths[owners] * ranks / parts, self.edges[-1]),
            means=self.means[owners] + self.tilts[owners] * ((2 * ranks + 1) / parts - 1),
            tilts=self.tilts[owners] / parts,
        )


def pieces_of(recording: Sampled, duration: float) -> Pieces:
    """They cover the run. Where that keeps them all of one length, they reach a little beyond its ends."""
    times = recording.times
    first, last = max(int(np.searchsorted(times, 0.0, "right")) - 1, 0), int(np.searchsorted(times, duration))
    edges, values = times[first : last + 1].copy(), recording.values[first : last + 1]
    if len(edges) == 1 or edges[-1] < duration:
        spacing = edges[-1] - edges[-2] if len(edges) > 1 else 0.0
        edges, values = np.append(edges, max(edges[-1] + spacing, duration)), np.append(values, values[-1])
    kept = np.clip(edges, -duration, 2 * duration)
    kept[0] = min(kept[0], 0.0)
    if recording.kind == "step":
        return Pieces(edges=kept, means=values[:-1], tilts=np.zeros(len(edges) - 1))
    values = np.interp(kept, edges, values)
    return Pieces(edges=kept, means=0.5 * (values[1:] + values[:-1]), tilts=0.5 * np.diff(values))
