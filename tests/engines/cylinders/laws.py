"""Exits in several dimensions whose law is known from a backward equation, or as a product of scalar laws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import i0

import fpt
from boundaries import Ball, Box, Ellipsoid, Polytope, Sampled

from .spectral import between_levels, in_a_ball, in_a_square

TIMES = np.array([0.125, 0.25, 0.5, 1.0, 2.0])
SQUARE = Box([-1, -1], [1, 1])
SPIRAL = np.array([[-1, 3], [-1, -0.5]])
INHIBITION = -(np.eye(3) + 1) / 2


@dataclass(frozen=True)
class Law:
    name: str
    process: fpt.GaussMarkov
    region: object
    survival: Callable[[], np.ndarray] | None = None

    def __str__(self):
        return self.name

    @cached_property
    def cdf(self):
        """At TIMES."""
        return 1 - self.survival()

    def solve(self, n, horizon=20.0, method="bridge", rng=1, **options):
        return fpt.first_passage(self.process, self.region, horizon, n, method=method, rng=rng, **options)


def process(alpha=0.0, sigma=1.0, drift=0.0, d=2):
    return fpt.GaussMarkov(alpha, sigma, drift, np.zeros(d))


def correlated(d, correlation):
    return np.linalg.cholesky((1 - correlation) * np.eye(d) + correlation)


def collapsing(t):
    return 1.5 * np.exp(-t / 2)


def swelling(t):
    return 1 + 0.2 * np.sin(t)


def pulsing(t):
    return -1 - np.sin(3 * t)


def in_the_strip(**coefficients):
    return between_levels(TIMES, -1.0, 1.0, **coefficients)


def below(level, **coefficients):
    return between_levels(TIMES, -6.0, level, **coefficients)


def drifting_in_a_disc():
    """By Cameron and Martin's formula, averaged over the angle."""
    speed = math.hypot(1, 0.5)
    return in_a_ball(TIMES, 2, collapsing, weight=lambda t, r: i0(speed * r) * math.exp(-0.5 * speed**2 * t))


RACE_DRIFTS = [1, 0.8, 0.6, 0.4]
COMPETING = Law("competing", process(INHIBITION, drift=[2, 1.5, 1], d=3), Box([-math.inf] * 3, 1.2))
# Dense enough for paths to cross them inside chords.
SAMPLES = np.linspace(0, 20, 8001)
TILT = np.array([[1.0, 0.0], [0.6, 0.5]])

LAWS = [
    Law("ou_disc", process(-1.0), Ball([0, 0], 1.5), lambda: in_a_ball(TIMES, 2, 1.5, -1.0)),
    Law("ou_box", process(-np.eye(2)), SQUARE, lambda: in_the_strip(alpha=-1.0) ** 2),
    Law("ou_ball10", process(-1.0, d=10), Ball([0] * 10, 2), lambda: in_a_ball(TIMES, 10, 2.0, -1.0)),
    Law(
        "race_collapsing",
        process(drift=RACE_DRIFTS, d=4),
        Box([-math.inf] * 4, collapsing),
        lambda: math.prod(below(collapsing, drift=drift) for drift in RACE_DRIFTS),
    ),
    Law("circle_collapsing", process(drift=[1, 0.5]), Ball([0, 0], collapsing), drifting_in_a_disc),
    Law(
        "turning_drift",
        process(drift=[np.sin, np.cos]),
        SQUARE,
        lambda: in_the_strip(drift=np.sin) * in_the_strip(drift=np.cos),
    ),
    Law("varying_noise", process(sigma=swelling), SQUARE, lambda: in_the_strip(sigma=swelling) ** 2),
    Law("spiral_box", process(SPIRAL), SQUARE, lambda: in_a_square(TIMES, SPIRAL, np.eye(2))),
    Law(
        "correlated_box",
        process(-1.0, correlated(2, 0.4), [0.5, 0]),
        SQUARE,
        lambda: in_a_square(TIMES, -np.eye(2), [[1, 0.4], [0.4, 1]], (0.5, 0)),
    ),
    Law(
        "correlated_saddle",
        process([[1, 2], [-4, -3]], correlated(2, -0.3), [0.5, -1]),
        SQUARE,
        lambda: in_a_square(TIMES, [[1, 2], [-4, -3]], [[1, -0.3], [-0.3, 1]], (0.5, -1)),
    ),
    Law(
        "sheared_box_with_changing_rate",
        process(pulsing, lambda t: np.multiply.outer(swelling(t), TILT)),
        Polytope(np.vstack([np.linalg.inv(TILT), -np.linalg.inv(TILT)]), [1, 1, 1, 1]),
        lambda: in_the_strip(alpha=pulsing, sigma=swelling) ** 2,
    ),
    Law(
        "two_rates_under_moving_levels",
        process([-3.0, -0.5], drift=[lambda t: 2 * np.sin(3 * t), 0.5]),
        Box([-1, -1], [swelling, collapsing]),
        lambda: (
            between_levels(TIMES, -1.0, swelling, -3.0, lambda t: 2 * np.sin(3 * t))
            * between_levels(TIMES, -1.0, collapsing, -0.5, 0.5)
        ),
    ),
    Law(
        "whirling_ball",
        process([[-1, 4, 0], [-4, -1, 1], [0, -1, -1]], d=3),
        Ball([0, 0, 0], collapsing),
        lambda: in_a_ball(TIMES, 3, collapsing, -1.0),
    ),
    Law(
        "ellipse_that_follows_the_drift",
        process(sigma=[0.5, 3.0, 2.0], drift=[np.cos, 1.0, 0.3], d=3),
        Ellipsoid([lambda t: 0.3 * t, np.sin], [2.0, 0.5], scale=collapsing, components=[2, 0]),
        lambda: in_a_ball(TIMES, 2, collapsing),
    ),
    Law(
        "recorded_circle",  # The samples stray from the curve by 3e-7.
        process(drift=[1, 0.5]),
        Ball([0, 0], Sampled(SAMPLES, collapsing(SAMPLES))),
        drifting_in_a_disc,
    ),
    Law(
        "twelve_rates",
        process([-0.5, -2.0] * 6, drift=0.5, d=12),
        Box([-1.5] * 12, 1.5),
        lambda: math.prod(between_levels(TIMES, -1.5, 1.5, alpha, 0.5) for alpha in (-0.5, -2.0)) ** 6,
    ),
    Law("ou_ball50", process(-1.0, d=50), Ball([0] * 50, 4.5), lambda: in_a_ball(TIMES, 50, 4.5, -1.0)),
    Law(
        "race20",
        process(-0.5, drift=0.5, d=20),
        Box([-math.inf] * 20, collapsing),
        lambda: below(collapsing, alpha=-0.5, drift=0.5) ** 20,
    ),
]
BY_NAME = {law.name: law for law in LAWS}
