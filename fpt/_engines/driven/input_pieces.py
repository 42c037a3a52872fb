"""An input as pieces of time on each of which it is a straight line."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, repeat

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats, Sampled, TimeFunction
from ..._errors import BudgetError
from ..._numerics.polynomials import gauss_rule
from ..._tables.chebyshev import sample, subdivide
from ..._tables.knots import knots_of

_TERMS = 5  # Of the Legendre series that shows how far a callable is from a straight line.
_MOST_LINES = 2**22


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
        if parts.max() == 1:
            return self
        owners = np.repeat(np.arange(len(parts)), parts)
        ranks = np.arange(len(owners)) - (np.cumsum(parts) - parts)[owners]
        return Pieces(
            edges=subdivide(self.edges, parts),
            means=self.means[owners] + self.tilts[owners] * ((2 * ranks + 1) / parts[owners] - 1),
            tilts=self.tilts[owners] / parts[owners],
        )


def ever_finer_pieces(drive: TimeFunction, duration: float, tolerance: float) -> Iterator[Pieces]:
    """A recording's own each time. A callable gets lines within a tolerance, then twice as many, and so on."""
    if isinstance(drive.source, Sampled):
        yield from repeat(pieces_of(drive.source, duration))
    try:
        knots = knots_of([drive], 0.0, duration)
    except BudgetError:
        return
    bends = np.abs(_series_on(drive, knots)[:, 2:]).sum(axis=1)
    for multiple in count(1):
        parts = np.maximum(multiple * np.ceil(np.sqrt(bends / tolerance)), 1.0)
        if not parts.sum() <= _MOST_LINES:
            return
        edges = subdivide(knots, parts)
        edges = edges[np.append(True, np.diff(edges) > 0)]
        means, tilts = _series_on(drive, edges)[:, :2].T
        yield Pieces(edges=edges, means=means, tilts=tilts)


def _series_on(function: TimeFunction, edges: Floats) -> Floats:
    """The first Legendre terms on each piece. What the line of the first two leaves out has next to no effect."""
    shares, weights = gauss_rule(_TERMS)
    values = sample(function, edges[:-1, None] + np.diff(edges)[:, None] * shares)
    series: Floats = (values * weights) @ legendre.legvander(2 * shares - 1, _TERMS - 1) * (2 * np.arange(_TERMS) + 1)
    return series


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
