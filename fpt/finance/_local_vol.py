"""A volatility that depends on the time and on the spot."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, brief, floats, non_negative, real_array
from .._processes.scalar_field import ScalarField
from .._processes.state_function import takes_state

_TRIAL_TIMES, _TRIAL_SHARES = np.array([[0.0], [2.0**-20]]), np.array([1.0, 1.0 + 2.0**-10, 1.0 - 2.0**-10])
_STRAIGHT = 1e-13  # A node of a grid that is this close to the line between its neighbours is no kink.


class LocalVol(Frozen):
    """The volatility as a function of the time and the spot, for `Market(spot, rate, vol=LocalVol(...))`.

    Parameters
    ----------
    f : callable
        `f(t, s)` gets arrays that broadcast. One that takes single numbers works too, slowly. It may have kinks
        and jumps, and need be defined only where the spot can go.

    Examples
    --------
    >>> square_root = LocalVol(lambda t, s: 0.25 * (s / 100) ** -0.5)
    >>> square_root(0.0, 25.0)
    0.5
    """

    f: Any

    def __init__(self, f: Any) -> None:
        if callable(f) and not takes_state(f):
            raise TypeError(
                f"a LocalVol takes a function of (t, s), such as lambda t, s: 2 / np.sqrt(s), got {brief(f)}. "
                "A function of time alone is passed to Market as vol."
            )
        self._set(f=f if callable(f) else non_negative(f, "f"))

    @classmethod
    def from_grid(cls, times: ArrayLike, spots: ArrayLike, vols: ArrayLike) -> "LocalVol":
        """The surface that is linear in the time and in the spot between nodes, and flat beyond the last ones.

        Parameters
        ----------
        times : array_like, shape (k,)
            Increasing, in the unit of time of the market's rates.
        spots : array_like, shape (m,)
            Increasing, in the unit of the spot.
        vols : array_like, shape (k, m)
            Local volatilities, not implied ones, with a row for each time.

        Returns
        -------
        LocalVol

        Examples
        --------
        >>> surface = LocalVol.from_grid([0, 1], [80, 120], [[0.3, 0.2], [0.2, 0.1]])
        >>> surface(0.5, [100, 200]).round(3).tolist()
        [0.2, 0.15]
        """
        return cls(VolGrid(times, spots, vols))

    def __call__(self, t: ArrayLike, s: ArrayLike) -> Any:
        """The volatility at these times and spots."""
        return self.f(t, s) if callable(self.f) else np.full(np.broadcast(t, s).shape, self.f)


class VolGrid(Frozen):
    """Bilinear interpolation, without the rows and columns that it would give anyway."""

    times: Floats
    spots: Floats
    vols: Floats

    def __init__(self, times: ArrayLike, spots: ArrayLike, vols: ArrayLike) -> None:
        rows, columns = _axis(times, "times"), _axis(spots, "spots")
        values = floats(vols, "vols")
        if values.shape != (len(rows), len(columns)):
            hint = ": pass its transpose" if values.shape == (len(columns), len(rows)) else ""
            raise ValueError(
                f"vols must have a row for each of {len(rows)} times and a column for each of {len(columns)} spots, "
                f"got shape {values.shape}{hint}"
            )
        for row, column in np.argwhere(values < 0.0)[:1]:
            raise bad_vol(rows[row], columns[column], values[row, column])
        at_times, at_spots = _bends(rows, values), _bends(columns, values.T)
        self._set(times=rows[at_times], spots=columns[at_spots], vols=values[np.ix_(at_times, at_spots)])

    def __call__(self, t: ArrayLike, s: ArrayLike) -> Floats:
        early, late, elapsed = _bracket(self.times, t)
        low, high, share = _bracket(self.spots, s)

        def on_row(row: np.ndarray) -> Floats:
            below, above = (self.vols.take(row * len(self.spots) + column) for column in (low, high))
            return np.asarray(below + share * (above - below))

        first, last = on_row(early), on_row(late)
        return np.asarray(first + elapsed * (last - first))


class Surface:
    """A local volatility on arrays. A function that broadcasts is spared the repeats of each time and each spot.

    It is called too often to silence NumPy's warnings itself.
    """

    def __init__(self, field: ScalarField, spot: float) -> None:
        self._field, spots = field, spot * _TRIAL_SHARES
        with np.errstate(all="ignore"):
            values = self._direct(_TRIAL_TIMES, spots) if field._takes_arrays else None
        expected = field(_TRIAL_TIMES, spots)
        self._broadcasts = False
        if values is not None and values.shape in ((), spots.shape, expected.shape):
            self._broadcasts = bool((values == expected).all())

    def __call__(self, times: Floats, spots: Floats) -> Floats:
        values = self._direct(times, spots) if self._broadcasts else None
        shape = np.broadcast(times, spots).shape
        if values is None or values.shape not in ((), spots.shape, shape):
            return self._field(times, spots)
        if values.shape == shape:
            return values
        return values.reshape(shape) if values.size == math.prod(shape) else np.full(shape, values)

    def _direct(self, times: Floats, spots: Floats) -> Floats | None:
        try:
            return real_array(cast(Any, self._field.given)(times.copy(), spots.copy()), "the value of vol")
        except Exception:  # It wants arrays of one shape. If the fault is another, the field raises it again.
            return None


def bad_vol(time: float, spot: float, vol: float) -> ValueError:
    """The error for a volatility that is not defined where the spot can go."""
    return ValueError(
        f"vol must be finite and not negative, but is {vol:.6g} at t={time:.6g}, s={spot:.6g}, where the spot can go. "
        "Extend it there, as with np.clip."
    )


def _axis(value: ArrayLike, name: str) -> Floats:
    nodes = floats(value, name)
    if nodes.ndim != 1 or not nodes.size or nodes[0] < 0.0 or (np.diff(nodes) <= 0.0).any():
        raise ValueError(f"{name} must be an increasing sequence with no negative entry, got {brief(nodes)}")
    return nodes


def _bends(nodes: Floats, values: Floats) -> np.ndarray:
    """The nodes at which the slope of some column changes. It is 0 beyond the ends."""
    slopes = np.pad(np.diff(values, axis=0) / np.diff(nodes)[:, None], ((1, 1), (0, 0)))
    is_bend = np.abs(np.diff(slopes, axis=0)).max(axis=1) * (nodes[-1] - nodes[0]) > _STRAIGHT
    return np.flatnonzero(is_bend) if is_bend.any() else np.zeros(1, np.int64)


def _bracket(nodes: Floats, places: ArrayLike) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The node before each place, the one after, and the share of the way between them."""
    position = np.interp(np.asarray(places, np.float64), nodes, np.arange(len(nodes)))
    before = np.fmax(position, 0.0).astype(np.int64)
    return before, np.minimum(before + 1, len(nodes) - 1), position - before
