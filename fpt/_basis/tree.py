"""The laws of all intervals of a nested partition, and the maps between coefficients and states that they give.

Depth n has 2^n intervals. Coefficient (n, k) splits interval k of depth n − 1, and has the index 2^(n−1) + k.
Arrays here have the shape (paths, points, d).
"""

from typing import NamedTuple

import numpy as np

from .._boundaries import Floats, Ints
from .._linear.propagator import Propagator
from .._linear.transition import Split, Transition, apply
from .._numerics.calls import WORK_A_CALL, call_slices
from .._numerics.jit import kernel, subroutine

# All depths are finished over this many points before the next are begun, so that they stay in the cache.
_STRETCH = 2048
# Beyond this size, the square of a state is close to overflow.
_LARGEST = 1e150
# The multiplications for one point, over d².
_WORK_A_POINT = 6


class _Laws(NamedTuple):
    """For each coefficient, or each depth if `is_even`: the transition up to its knot, and its rotation."""

    growth: Floats
    offset: Floats
    factor: Floats
    rotation: Floats
    is_even: bool


class PartitionTree:
    """With `is_even`, the intervals of one depth share one law."""

    def __init__(self, propagator: Propagator, times: Floats, is_even: bool) -> None:
        self.size = len(times) - 1
        self.depth = self.size.bit_length() - 1
        with np.errstate(over="ignore", invalid="ignore"):
            self.leaves = propagator.over(*((times[:1], times[1:2]) if is_even else (times[:-1], times[1:])))
            steps, self.splits = self.leaves, list[Split]()
            for _ in range(self.depth):
                halves = (steps, steps) if is_even else (steps.take(np.s_[::2]), steps.take(np.s_[1::2]))
                self.splits.insert(0, Split.of(*halves))
                steps = self.splits[0].whole
        if not all(np.abs(array).max() < _LARGEST for array in steps):
            raise ValueError(f"the process grows beyond 1e150 by horizon={times[-1]}: shorten the horizon")
        self.root, self.d = steps, steps.offset.shape[1]
        self.splits.insert(0, _first_split(self.root))
        arrays = zip(*((*split.left, split.rotation) for split in self.splits), strict=True)
        growth, offset, factor, rotation = map(np.concatenate, arrays)
        self._laws = _Laws(growth=growth, offset=offset, factor=factor, rotation=rotation, is_even=is_even)

    def places(self, n: int) -> tuple[slice, slice, slice, slice]:
        """The indices of the coefficients of depth n, and of their left ends, their knots and their right ends."""
        step = self.size >> n
        rights = np.s_[2 * step :: 2 * step] if n else np.s_[step:]
        return np.s_[2**n // 2 : 2**n], np.s_[: -1 : 2 * step], np.s_[step :: 2 * step], rights

    def deviations(self) -> Floats:
        """The diagonal of Ψ, with shape (size, d). A coefficient that moves nothing has a zero."""
        out = np.empty((self.size, self.d))
        for n, split in enumerate(self.splits):
            out[self.places(n)[0]] = np.einsum("kii->ki", split.spread)
        return out

    def construct(self, xi: Floats, start: Floats | None, innovations: Floats | None = None) -> Floats:
        """The states; without a start, the states less their mean. `innovations` gets those of the leaves."""
        laws = self._laws._replace(offset=np.zeros_like(self._laws.offset)) if start is None else self._laws
        states = np.empty((len(xi), self.size + 1, self.d))
        states[:, 0] = 0.0 if start is None else start
        xi = np.ascontiguousarray(xi).view()
        xi.flags.writeable = False  # One compiled kernel serves both kinds of array.
        leaves = np.empty((0, 0, 0)) if innovations is None else innovations
        scratch, points = np.empty((2, 2 * self.d)), max(WORK_A_CALL // (_WORK_A_POINT * self.d**2), 1)
        for paths in call_slices(len(xi), self.size * _WORK_A_POINT * self.d**2):
            for first in range(0, self.size, points):
                stop = min(first + points, self.size)
                _descend(laws, self.depth, first, stop, xi[paths], states[paths], leaves[paths], scratch)
        return states

    def coefficients(self, states: Floats) -> Floats:
        """Each coefficient is read from its own three knots, so coarse ones get none of the rounding of fine ones."""
        xi = np.empty((len(states), self.size, self.d))
        for n, split in enumerate(self.splits):
            own, *points = self.places(n)
            left, middle, right = (states[:, point] for point in points)
            from_left, from_right = readers(split)
            xi[:, own] = apply(from_left, split.left.surprise(left, middle))
            xi[:, own] += apply(from_right, split.right.surprise(middle, right))
        return xi

    def marginals(self) -> Transition:
        """The transition from time 0 to each knot."""
        total = Transition.identity(self.size + 1, self.d)
        for n, split in enumerate(self.splits):
            _, lefts, knots, _ = self.places(n)
            total.put(knots, total.take(lefts).then(split.left))
        return total


def readers(split: Split) -> tuple[Floats, Floats]:
    """The matrices that turn the surprises of the two halves into their shares of the coefficient."""
    d = split.left.offset.shape[1]
    return split.rotation[:, :d, d:].mT @ split.left.whitener(), split.rotation[:, d:, d:].mT @ split.right.whitener()


def _first_split(root: Transition) -> Split:
    """Coefficient (0, 0) as a split: its knot is the horizon, and nothing after it is known."""
    d = root.offset.shape[1]
    rotation = np.zeros((1, 2 * d, 2 * d))
    rotation[0, :d, d:] = np.diag(root.deviations[0] > 0)
    return Split(left=root, right=Transition.identity(1, d), whole=root, rotation=rotation)


@kernel
def _descend(
    laws: _Laws, depth: int, begin: int, end: int, xi: Floats, states: Floats, leaves: Floats, scratch: Floats
) -> None:
    """Split the intervals that start at the knots from `begin` to `end`, once the earlier ones are done.

    Until a midpoint is drawn, its place holds its interval's innovation.
    """
    size, d = 1 << depth, xi.shape[2]
    for path in range(len(xi)):
        if begin == 0:
            for i in range(d):
                states[path, size, i] = 0.0
        for start in range(begin, end, _STRETCH):
            for n in range(depth + 1):
                shift = depth - n + 1
                # The intervals that begin in this stretch.
                first, stop = -(-start >> shift), -(-min(start + _STRETCH, end) >> shift)
                if d == 1 and n > 0 and len(leaves) == 0:
                    _split_scalars(laws, n, shift, first, stop, xi[path], states[path])
                else:
                    _split(laws, n, shift, first, stop, xi[path], states[path], leaves[path : path + 1], scratch)


@subroutine
def _split(
    laws: _Laws, n: int, shift: int, first: int, stop: int, xi: Floats, x: Floats, leaves: Floats, scratch: Floats
) -> None:
    d = x.shape[1]
    half, quarter = (1 << shift) >> 1, (1 << shift) >> 2
    given, halves = scratch[0], scratch[1]
    for k in range(first, stop):
        index, left = ((1 << n) >> 1) + k, k << shift
        law, middle = n if laws.is_even else index, left + half
        for i in range(d):
            given[i], given[d + i] = x[middle, i], xi[index, i]
        for i in range(2 * d):
            total = 0.0
            for j in range(2 * d):
                total += laws.rotation[law, i, j] * given[j]
            halves[i] = total
        for i in range(d):
            total = laws.offset[law, i]
            for j in range(d):
                total += laws.growth[law, i, j] * x[left, j] + laws.factor[law, i, j] * halves[j]
            x[middle, i] = x[left, i] + total
            for side in range(2 if n else 1):
                if quarter:
                    x[left + side * half + quarter, i] = halves[side * d + i]
                elif len(leaves):
                    leaves[0, left + side, i] = halves[side * d + i]


@subroutine
def _split_scalars(laws: _Laws, n: int, shift: int, first: int, stop: int, xi: Floats, x: Floats) -> None:
    """`_split` for d = 1, where its loops would cost more than its sums."""
    half, quarter = (1 << shift) >> 1, (1 << shift) >> 2
    for k in range(first, stop):
        index, left = (1 << (n - 1)) + k, k << shift
        law, middle = n if laws.is_even else index, left + half
        innovation, coefficient = x[middle, 0], xi[index, 0]
        state = x[left, 0]
        early = laws.rotation[law, 0, 0] * innovation + laws.rotation[law, 0, 1] * coefficient
        x[middle, 0] = state + (laws.offset[law, 0] + laws.growth[law, 0, 0] * state + laws.factor[law, 0, 0] * early)
        if quarter:
            x[middle - quarter, 0] = early
            x[middle + quarter, 0] = laws.rotation[law, 1, 0] * innovation + laws.rotation[law, 1, 1] * coefficient


def knot_order(tree: PartitionTree) -> Ints:
    """The index of each coefficient's knot."""
    indices = np.arange(tree.size + 1)
    return np.concatenate([indices[tree.places(n)[2]] for n in range(tree.depth + 1)])
