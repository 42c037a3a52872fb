"""The likelihood ratio of a tilt, in the coordinates y of a frame.

A tilt's costates are the columns of a matrix. With one column p, the log of the ratio is p·y − ½ p·C p, where C is
the covariance of y. Further columns A make a fan: the average of that ratio over p + A ζ, with ζ standard normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.jit import kernel

# A term whose log is this far below the largest is lost in the rounding of the sum.
_NEGLIGIBLE_LOG = 50.0


class LogRatio(NamedTuple):
    """constant + linear·y + ½ y·quadratic y, at each of k times."""

    constant: Floats
    linear: Floats
    quadratic: Floats

    @classmethod
    def of(cls, costates: Floats, covariance: Floats) -> "LogRatio":
        """From costates of shape (k, d, 1 + r), and the covariance of y at the same times."""
        middle, fan = costates[:, :, 0], costates[:, :, 1:]
        shift, across = apply(covariance, middle), fan.swapaxes(1, 2)
        widening = np.eye(fan.shape[2]) + across @ covariance @ fan
        quadratic = fan @ np.linalg.solve(widening, across)
        linear = middle - apply(quadratic, shift)
        constant = -0.5 * ((linear * shift).sum(axis=1) + np.linalg.slogdet(widening)[1])
        return cls(constant=constant, linear=linear, quadratic=quadratic)

    def __call__(self, coordinates: Floats) -> Floats:
        slope = self.linear + 0.5 * apply(self.quadratic, coordinates)
        return self.constant + (slope * coordinates).sum(axis=1)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector, with a rounding that does not depend on how many there are."""
    return (matrices * vectors[:, None]).sum(axis=2)


def pull_energy(costates: Floats, covariance: Floats) -> Floats:
    """½ ∫ |sigmaᵀ p|² dt so far, on average over a fan."""
    return 0.5 * np.einsum("...ir,...ij,...jr->...", costates, covariance, costates)


@kernel
def add_ratios(
    stopped: tuple[Floats, Ints, Floats, Floats], costates: Floats, ends: Floats, log_shares: Floats, logs: Floats
) -> None:
    """Add share · ratio to exp(logs[path]), for each tilt of one column that has not ended by the path's time.

    `stopped` has the paths' times, frames, coordinates and covariances. `costates` has the axes (frame, tilt, d).
    """
    times, frames, coordinates, covariances = stopped
    for path in range(len(logs)):
        frame = frames[path]
        largest, total = logs[path], 1.0
        for tilt in range(len(ends)):
            if times[path] > ends[tilt]:
                continue
            term = log_shares[tilt]
            for i in range(coordinates.shape[1]):
                shift = 0.5 * covariances[path, i, i] * costates[frame, tilt, i]
                for j in range(i):
                    shift += covariances[path, i, j] * costates[frame, tilt, j]
                term += costates[frame, tilt, i] * (coordinates[path, i] - shift)
            if term > largest:
                total, largest = total * math.exp(largest - term) + 1.0, term
            elif term > largest - _NEGLIGIBLE_LOG:
                total += math.exp(term - largest)
        logs[path] = largest + math.log(total)
