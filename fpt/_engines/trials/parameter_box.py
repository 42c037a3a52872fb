"""A box that holds the parameters of some trials."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from .trial_model import DRIFT, LOWER_BOUND, PASSAGE_COLUMNS, SIGMA, START, UPPER_BOUND

# The parameters that may vary from one trial to the next at random. In a box they have the first axes.
RANDOM_COLUMNS = (DRIFT, START)
MOST_AXES = 4
# A column is a linear function of others if it is so within this share of its size.
_ROUNDING = 1e-12
# The box keeps this share of its width off the ends of the starts, which may lie on a bound.
_START_MARGIN = 2e-4


class Box(NamedTuple):
    """The parameters centre + place @ directions, for the places in the cube [−1, 1]^d."""

    centre: Floats
    directions: Floats
    places: Floats  # Of each trial, with a column for each axis.
    reaches: Floats  # How far from there its random parameters go.
    random_columns: list[int]

    @property
    def dimension(self) -> int:
        return len(self.directions)

    def is_possible(self) -> bool:
        """Whether every corner makes a model."""
        middle, moves = self.centre, self.directions.T
        return all(
            middle[high] - middle[low] > np.abs(moves[high] - moves[low]).sum()
            for low, high in ((LOWER_BOUND, START), (START, UPPER_BOUND))
        ) and bool(middle[SIGMA] > np.abs(moves[SIGMA]).sum())


def box_around(parameters: Floats, reaches: Floats) -> Box | None:
    """The box with the fewest axes, or None if it needs too many. `reaches` has a column for each random parameter."""
    random_columns = [column for column, own in zip(RANDOM_COLUMNS, reaches.T, strict=True) if own.any()]
    rest = parameters - parameters[0]
    centre, rest = parameters[0] + rest.mean(axis=0), rest - rest.mean(axis=0)
    sizes = np.abs(parameters).max(axis=0)
    sizes[PASSAGE_COLUMNS:] = sizes[PASSAGE_COLUMNS:].max(initial=0.0)
    axes = []  # The coordinate of each trial, its reach, and the direction.
    for column in random_columns:
        axes.append(
            (rest[:, column].copy(), reaches[:, RANDOM_COLUMNS.index(column)], np.eye(1, len(centre), column)[0])
        )
        rest[:, column] = 0.0
    # By Gram and Schmidt. A symmetric bound is one axis, and so are all the parameters that follow one regressor.
    while (is_left := np.abs(rest).max(axis=0) > _ROUNDING * sizes).any():
        if len(axes) == MOST_AXES:
            return None
        column = int(np.where(is_left, np.abs(rest).max(axis=0) / sizes, 0.0).argmax())
        coordinates = rest[:, column].copy()
        axes.append((coordinates, np.zeros(len(rest)), coordinates @ rest / (coordinates @ coordinates)))
        rest -= np.outer(coordinates, axes[-1][2])
    if not axes:
        return None
    coordinates, spreads, directions = (np.array(part) for part in zip(*axes, strict=True))
    lows, highs = (coordinates - spreads).min(axis=1), (coordinates + spreads).max(axis=1)
    middles, halves = 0.5 * (lows + highs), 0.5 * (highs - lows)
    if START in random_columns:
        halves[random_columns.index(START)] *= 1 - 2 * _START_MARGIN
    return Box(
        centre=centre + middles @ directions,
        directions=halves[:, None] * directions,
        places=(coordinates.T - middles) / halves,
        reaches=spreads.T / halves,
        random_columns=random_columns,
    )
