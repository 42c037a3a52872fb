"""A sample of first passages, and its estimators."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Ints, positive
from .arguments import Face, checked_shares, checked_times, face_index
from .density import choose_windows, density_of, spread_in_brackets, tally_bins
from .doubts import doubt, quietly
from .estimate import Estimate, bracketed, reshaped
from .exits import Exits, brackets_around
from .moments import Moments
from .quantiles import _OrderLimits, _WeightedLimits, quantile_of  # noqa: F401  Pickles look for the two here.
from .result import Result
from .statistics import Layout, statistics_of, tally_by_face
from .summary import Summary
from .weighted import COUNT, FEWEST_FOR_A_LIMIT, WEIGHT, is_reliable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The window of a density is fitted to this many of the busiest faces together, so that their densities add up.
_FACES_IN_A_WINDOW = 16
_ROWS_AT_ONCE = 2**16  # This keeps the temporary arrays small.


class Passages(Result):
    """When and where each of n paths first left. `first_passage` returns one.

    Attributes
    ----------
    times : ndarray, shape (n,)
        `inf` for a survivor: a path with no passage by the horizon.
    hit : ndarray of bool, shape (n,)
    states : ndarray, shape (n,) or (n, d)
        At the passage, or at the horizon for a survivor. With no horizon, where the survivor was last seen.
    faces : ndarray of int, shape (n,)
        An index into `face_names`, or −1 for a survivor.
    face_names : tuple of str
    brackets : ndarray, shape (n, 2)
        Each passage lies between these times, which are at most `tol` apart. A survivor has (horizon, inf).
    weights : ndarray, shape (n,)
        All 1 unless `rare`. The mean of weights · f(times, states) estimates the expectation of f.
    rare : bool
        Whether the paths were tilted toward the boundary. If so, one that missed its aim and was given up before the
        horizon shows as a survivor of weight 0.
    horizon, tol : float
        In the problem's unit of time.
    miss : float
    method : str
        The `method` that gives this sample again, such as "bisect" or "bridge". It is never "auto".
    engine : str or None
        The name of the engine that drew the paths, such as "bisection". None if a file does not say.
    seed, first : int
        Pass them as `rng` and `first` to get the same sample again.
    work : int
        The midpoints or steps drawn, for all paths together.
    miss_bound : float
        The bound that the worst path reached on the probability of an overlooked earlier crossing. At most `miss`.
    certified : bool
        False if a bound rests on probing a plain callable, and so is an estimate.
    settled : int
        How many intervals outlasted the 60 halvings of a block. They are refined further, within `miss_bound`.
    """

    _kind = "passages"

    times: Floats
    states: Floats
    faces: np.ndarray
    _brackets: Floats | None = None
    _weights: Floats | None = None

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__({"_brackets" if name == "brackets" else name: value for name, value in attributes.items()})

    @property
    def n(self) -> int:
        """The number of paths."""
        return len(self.times)

    @cached_property
    def hit(self) -> np.ndarray:
        """Whether each path left by the horizon."""
        hit = self.faces >= 0
        hit.flags.writeable = False
        return hit

    @cached_property
    def brackets(self) -> Floats:
        """The times between which each passage lies. Those of "bridge" are worked out when first asked for."""
        if self._brackets is not None:
            return self._brackets
        brackets = np.empty((self.n, 2))
        for start in range(0, self.n, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            brackets[rows] = brackets_around(self.times[rows], self.tol, self.horizon)
        brackets.flags.writeable = False
        return brackets

    @property
    def weights(self) -> Floats:
        """The likelihood ratio of each path."""
        return np.broadcast_to(1.0, self.n) if self._weights is None else self._weights

    def pdf(self, t: ArrayLike, bandwidth: float | None = None, face: Face = None) -> Estimate:
        """The density of T, or that of leaving at that time through one face.

        Parameters
        ----------
        t : array_like
            Times up to the horizon.
        bandwidth : float, optional
            Estimate instead the mean density over a window of this width around each time. By default the window
            narrows wherever the sample shows a bend or a jump, and the error includes the smoothing that is left.
        face : str or int, optional
            The name or index of a face. The densities of the faces add up to that of any.

        Returns
        -------
        Estimate
            Of the shape of `t`. An `AccuracyWarning` says if a time is that of an atom, where there is no density.

        Examples
        --------
        >>> import fpt
        >>> round(fpt.first_passage(fpt.Wiener(drift=1), 1.0, horizon=2, n=100_000, rng=0).pdf(1.0).value, 1)
        0.4
        """
        if isinstance(bandwidth, str):
            raise TypeError(f"bandwidth must be a number, got {bandwidth!r}. For a face, write face={bandwidth!r}.")
        times, index = self._observed(t, infinite=False), face_index(face, self.face_names)
        if bandwidth is None:
            estimate = self._density(times.ravel(), index)
        else:
            estimate = self._mean_density(times.ravel(), positive(bandwidth, "bandwidth"), index)
        return reshaped(estimate, times.shape)

    def quantile(self, q: ArrayLike, face: Face = None) -> Estimate:
        """The time by which a share of the paths has left, or of those that leave through one face by the horizon.

        Parameters
        ----------
        q : array_like
            Shares between 0 and 1.
        face : str or int, optional
            The name or index of a face.

        Returns
        -------
        Estimate
            Of the shape of `q`. Its interval ends at `inf` if the sample sets no upper limit.

        Raises
        ------
        ValueError
            With no face, if the time is beyond the horizon. With one, if no path left by it.
        """
        shares, index = checked_shares(q), face_index(face, self.face_names)
        if index is not None:
            self._require_passages("quantile", index)
        exits, n = self._exits(index), self.n if index is None and self._has_survivors else None
        estimate = quantile_of(exits, shares, n, self._largest_weight, self.tol)
        value = np.asarray(estimate.value)
        if np.isinf(value).any():
            advice = "The others never cross." if math.isinf(self.horizon) else "Lengthen the horizon."
            raise ValueError(
                f"the quantile {shares.max()} is out of reach: only {100 * self._through(None)[WEIGHT] / self.n:.6g}% "
                f"of the paths had crossed by horizon={self.horizon}. {advice}"
            )
        if self.rare:
            self._check_quantile_weights(value, index, is_ratio=n is None)
        return estimate

    def summary(self, times: ArrayLike = ()) -> Summary:
        """The statistics that `fpt.summarize` would have kept, without the paths.

        Parameters
        ----------
        times : array_like
            The times at which to keep the CDF.

        Returns
        -------
        Summary
        """
        grid = checked_times(times, self.horizon)
        layout = Layout(grid=grid, face_count=len(self.face_names), tol=self.tol, horizon=self.horizon)
        return Summary._of(**self._settings(), times=grid, _statistics=statistics_of(self._paths, self.faces, layout))

    def plot(self, kind: str = "cdf", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the sample. It needs matplotlib.

        Parameters
        ----------
        kind : {"cdf", "density", "exits"}
            A curve with its confidence band, or the exit points on the outline of the region.
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.
        **options
            A curve takes `confidence` and `face`, and the density also `bandwidth`. "exits" takes `component`,
            `boundary` and `max_points`. Any other keyword styles the line.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plotting import plot_passages

        if "face" in options:
            options["face"] = face_index(options["face"], self.face_names)
        # With weights, the earliest times of any curve rest on a few paths. There the band speaks for itself.
        with quietly():
            return plot_passages(self, kind, self._region, ax=ax, **options)

    @staticmethod
    def _pooled(parts: Sequence["Passages"]) -> dict[str, np.ndarray]:
        """The attributes of consecutive samples as one."""
        names = ["times", "states", "faces"] + ["_weights"] * parts[0].rare
        names += ["brackets"] * any(part._brackets is not None for part in parts)
        return {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}

    @cached_property
    def _by_face(self) -> Floats:
        return tally_by_face(self.faces, len(self.face_names), self._weights)

    @cached_property
    def _paths(self) -> Exits:
        return Exits(self.times, self._weights, self._brackets)

    @cached_property
    def _known_exits(self) -> dict[tuple[int | None, bool], Exits]:
        return {}

    def _exits(self, face: int | None, *, is_spread: bool = False) -> Exits:
        """The passages through a face, or through any. They are kept, since each sorts its times when it needs to."""
        if (face, is_spread) not in self._known_exits:
            if is_spread:
                # All are spread together, so that a path has the same time in its face as in the whole.
                exits = spread_in_brackets(self._exits(None)) if face is None else self._exits(None, is_spread=True)
                if face is not None:
                    exits = exits.take(np.flatnonzero(self.faces[self.hit] == face))
            else:
                exits = self._paths.take(np.flatnonzero(self.hit if face is None else self.faces == face))
            self._known_exits[face, is_spread] = exits
        return self._known_exits[face, is_spread]

    def _moments(self, face: int | None) -> Moments:
        exits = self._exits(face)
        return Moments.of(exits.times, exits.weights)

    def _by_time(self, times: Floats, face: int | None, precision: float) -> Floats:
        exits = self._paths if face is None else self._exits(face)  # Counting needs no copy of the passages.
        return exits.by_time(times, self.tol, self.horizon)

    def _reliable_after(self, times: Floats, face: int | None, precision: float) -> Floats:
        exits = self._exits(face)
        return exits.first(exits.reliable_ranks[exits.rank(times)])

    def _check_quantile_weights(self, times: Floats, face: int | None, *, is_ratio: bool) -> None:
        """A share of a face's passages is a ratio, and so rests on the later passages as much as on the earlier."""
        exits = self._exits(face)
        self._check_weights(exits.first(exits.rank(times)), times, face=face)
        if is_ratio:
            start = np.searchsorted(exits.ordered, times)
            later = exits.between(start, np.full_like(start, len(exits)))
            self._check_weights(later, np.array(self.horizon), face=face)

    def _density(self, t: Floats, face: int | None) -> Estimate:
        counts = self._by_face[COUNT, 1:]
        busiest = [index for index in np.argsort(-counts, kind="stable")[:_FACES_IN_A_WINDOW].tolist() if counts[index]]
        fitted = dict.fromkeys([None, *busiest, face] if len(busiest) > 1 else [None])
        is_negative, t = t < 0, np.maximum(t, 0.0)
        end = self.horizon if self._has_survivors else math.inf
        windows = choose_windows([self._exits(each, is_spread=True) for each in fitted], t, self.tol, end)
        bins = tally_bins(self._exits(face, is_spread=True), t, windows.width, windows.is_one_sided)
        if (is_unresolved := ~windows.is_resolved & ~is_negative).any():
            doubt(
                f"the density at t={t[is_unresolved][0]:.6g} changes within tol={self.tol:.2g}: the law has an atom "
                "there, or tol is too coarse. Use cdf(t), pass a bandwidth, or lower tol.",
                stacklevel=3,
            )
        self._check_weights(bins.sum(axis=1), t, face=face)
        return density_of(bins, windows, self.n, self._largest_weight if self.rare else None, self.tol, is_negative)

    def _mean_density(self, t: Floats, bandwidth: float, face: int | None) -> Estimate:
        start, end = np.maximum(t - 0.5 * bandwidth, 0.0), np.clip(t + 0.5 * bandwidth, 0.0, self.horizon)
        if ((t - 0.5 * bandwidth == t + 0.5 * bandwidth) & (t > 0)).any():
            raise ValueError(f"bandwidth={bandwidth} is lost in the rounding of t={t.max()}: widen it, or leave it out")
        end = np.where(t < 0, start, np.maximum(start, end))
        exits, width = self._exits(face, is_spread=True), np.where(end > start, end - start, 1.0)

        def ranks(margin: float) -> tuple[Ints, Ints]:
            # No time is off across 0 or the horizon.
            edges = np.where(start > 0, start - margin, 0.0), np.where(end < self.horizon, end + margin, end)
            first, last = np.searchsorted(exits.ordered, edges, side="right")
            return first, np.maximum(first, last)

        counted, fewest = exits.between(*ranks(0.0)), exits.between(*ranks(-self.tol))
        (first, last), is_stretched = ranks(self.tol), np.array(False)
        if self.rare:  # A window with too few paths takes its upper limit from a longer one.
            is_stretched = ~is_reliable(exits.between(first, last)) & (end > start)
            further = np.maximum(exits.reliable_ranks[last], np.minimum(first + FEWEST_FOR_A_LIMIT, len(exits)))
            last = np.where(is_stretched, further, last)
        self._check_weights(counted, t, face=face)
        estimates = (self._share(tally, width) for tally in (counted, fewest, exits.between(first, last)))
        return bracketed(*estimates, is_stretched=is_stretched)
