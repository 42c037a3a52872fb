"""A decision model in the form that the solvers take, and the questions that are put to it."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints, TimeFunction

# The columns of a model's numbers. The first six decide the law of the passage, and the first three may depend on time.
DRIFT, LOWER_BOUND, UPPER_BOUND, START, SIGMA, LEAK = range(6)
DRIFT_SD, START_WIDTH, NONDECISION, NONDECISION_WIDTH, LAPSE, LAPSE_WINDOW = range(6, 12)
PASSAGE_COLUMNS = 6


class TrialModel(NamedTuple):
    """A drift that depends on time is added to its column. A bound that does has its value at time 0 there."""

    numbers: Floats  # A row for each trial, or one for all.
    # By column, or None for a constant. Each gives one value at a time, or one for each row.
    functions: tuple[TimeFunction | None, ...]
    is_mirrored: bool  # The lower bound is minus the upper function.
    is_wiener: bool  # There is no leak, and nothing depends on time.

    @property
    def moving(self) -> list[TimeFunction]:
        return [function for function in self.functions if function is not None]


class Questions(NamedTuple):
    """Outcomes whose densities or probabilities are wanted, with no lapses. None is NO_UPPER or NO_LOWER."""

    rows: Ints
    times: Floats  # Less the mean non-decision time.
    widths: Floats  # Of the non-decision time.
    outcomes: Ints

    def take(self, which: np.ndarray) -> "Questions":
        return Questions._make(column[which] for column in self)


def densities_at(times: Floats, faces: Ints) -> Questions:
    """The questions of responses at exact decision times, to one law."""
    return Questions(rows=np.zeros(len(times), np.int64), times=times, widths=np.zeros(len(times)), outcomes=faces)


def decision_scales(numbers: Floats) -> Floats:
    """For each row, the time in which the noise or the drift covers half the first distance between the bounds."""
    half = 0.5 * (numbers[:, UPPER_BOUND] - numbers[:, LOWER_BOUND])
    return half / np.maximum(numbers[:, SIGMA] ** 2 / half, np.abs(numbers[:, DRIFT]))
