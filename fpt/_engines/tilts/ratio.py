"""The likelihood ratio of a tilt, in the coordinates y of a block.

A tilt's costates are the columns of a matrix. With one column p, the log of the ratio is p·y − ½ p·spread p. Further
columns A make a fan: the average of that ratio over the costates p + A ζ, with ζ standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.jit import kernel
from ..._numerics.philox import settlement_draw


class LogRatio(NamedTuple):
    """constant + linear·y + ½ y·quadratic y, at each of k times."""

    constant: Floats
    linear: Floats
    quadratic: Floats

    @classmethod
    def of(cls, costates: Floats, spread: Floats) -> "LogRatio":
        """From costates of shape (k, d, 1 + r), and the covariance of y at the same times."""
        middle, fan = costates[:, :, 0], costates[:, :, 1:]
        shift, across = apply(spread, middle), fan.swapaxes(1, 2)
        widening = np.eye(fan.shape[2]) + across @ spread @ fan
        quadratic = fan @ np.linalg.solve(widening, across)
        linear = middle - apply(quadratic, shift)
        return cls(-0.5 * ((linear * shift).sum(axis=1) + np.linalg.slogdet(widening)[1]), linear, quadratic)

    def __call__(self, coordinates: Floats) -> Floats:
        slope = self.linear + 0.5 * apply(self.quadratic, coordinates)
        return self.constant + (slope * coordinates).sum(axis=1)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector, with a rounding that does not depend on how many there are."""
    return (matrices * vectors[:, None]).sum(axis=2)


def pull_energy(costates: Floats, spread: Floats) -> Floats:
    """½ ∫ |sigmaᵀ p|² dt so far, on average over a fan."""
    return 0.5 * np.einsum("...ir,...ij,...jr->...", costates, spread, costates)


@kernel
def draw_uniforms(key: int, first: int, out: Floats) -> None:
    """One number for each path from `first` on, with which it picks its part of a mixture."""
    for i in range(len(out)):
        out[i] = settlement_draw(key, 0, first + i, 0)


@kernel
def add_ratios(
    stopped: tuple[Floats, Ints, Floats, Floats], costates: Floats, ends: Floats, log_shares: Floats, logs: Floats
) -> None:
    """Add share · ratio to exp(logs[path]), for each tilt of one column that has not ended by the path's time.

    `stopped` has the paths' times, blocks, coordinates and spreads. `costates` has the axes (block, tilt, d).
    """
    times, blocks, coordinates, spreads = stopped
    for path in range(len(logs)):
        block, largest, total = blocks[path], logs[path], 1.0
        for tilt in range(len(ends)):
            if times[path] > ends[tilt]:
                continue
            term = log_shares[tilt]
            for i in range(coordinates.shape[1]):
                shift = 0.5 * spreads[path, i, i] * costates[block, tilt, i]
                for j in range(i):
                    shift += spreads[path, i, j] * costates[block, tilt, j]
                term += costates[block, tilt, i] * (coordinates[path, i] - shift)
            if term > largest:
                total, largest = total * math.exp(largest - term) + 1.0, term
            elif term > largest - 50.0:
                total += math.exp(term - largest)
        logs[path] = largest + math.log(total)
