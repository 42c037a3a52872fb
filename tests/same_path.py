"""Problems for checks on single paths: one for each class of crossing bound, with the region written out again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from boundaries import Ball, Between, Box, Ellipsoid, HalfSpace, Holder, Implicit, Sampled, Upper
from fpt import GaussMarkov, IntegratedWiener, OrnsteinUhlenbeck, Rotation, Wiener
from tests.engines.hard_laws import orbit, tumbling


class Case(NamedTuple):
    """`margin` takes times and states, with the state on the last axis, and is positive inside."""

    name: str
    process: Any
    boundary: Any
    margin: Callable
    tol: float = 1e-6

    def __str__(self):
        return self.name


def weierstrass(t):
    """Twelve terms of a Weierstrass function of exponent 0.3."""
    k = np.arange(12)
    return 0.8 + 0.05 * np.cos(np.multiply.outer(t, np.pi * 4.0**k)) @ 4.0 ** (-0.3 * k)


# Sum min(2, π 4^k h) 4^(−0.3 k) as two geometric series, on each side of the k at which π 4^k h is 2.
WEIERSTRASS = Holder(weierstrass, 0.3, 0.05 * 2**0.7 * np.pi**0.3 * (1 / (1 - 4**-0.7) + 1 / (1 - 4**-0.3)))


def wave(t):
    return 0.7 + 0.3 * np.sin(9 * t)


def length(x):
    return np.sqrt(np.sum(x * x, axis=-1))


def below(level):
    return lambda t, x: (level(t) if callable(level) else level) - x[..., 0]


def blob(t, x):
    return 1 + 0.3 * np.sin(3 * x[..., 0] + 5 * t) - length(x)


_PLANE = Wiener(x0=[0, 0])
_generator = np.random.default_rng(5)
_TIMES, _VALUES = np.linspace(0, 1, 301), 0.8 + 0.1 * _generator.standard_normal(301)
NON_NORMAL = 2 * np.triu(_generator.standard_normal((3, 3)), 1) + _generator.standard_normal((3, 3)) - np.eye(3)

# fmt: off
CASES = [
    Case("level", Wiener(0.3), 0.7, below(0.7)),
    Case("leaky", OrnsteinUhlenbeck(6.0, 1.0), 0.5, below(0.5)),
    Case("unstable", GaussMarkov(1.5, 1.0), Between(-1, 1), lambda t, x: 1 - np.abs(x[..., 0])),
    Case("forced", GaussMarkov(-2.0, 0.7, lambda t: 5 * np.sin(20 * t)), 0.7, below(0.7)),
    Case("changing", GaussMarkov(lambda t: 1 - 3 * t, wave), 0.5, below(0.5)),
    Case("curve", Wiener(), wave, below(wave)),
    Case("recording", Wiener(), Sampled(_TIMES, _VALUES), below(lambda t: np.interp(t, _TIMES, _VALUES))),
    Case("weierstrass", Wiener(), WEIERSTRASS, below(weierstrass), 1e-4),
    Case("corner", Wiener(sigma=[[1, 0], [-0.6, 0.8]]), Box([-9, -9], [0.7, 0.7]), lambda t, x: 0.7 - x.max(axis=-1)),
    Case("ball", Wiener(x0=np.zeros(4)), Ball(np.zeros(4), 1.6), lambda t, x: 1.6 - length(x)),
    Case("ellipse", _PLANE, Ellipsoid([0, 0], [0.8, 2]), lambda t, x: 0.8 * (1 - length(x / [0.8, 2]))),
    Case("target", _PLANE, ~Ball([0.5, 0], 0.2), lambda t, x: length(x - [0.5, 0]) - 0.2),
    Case("skewed_wall", Wiener([0, 1.2], [0.5, 0.05]), Ball([0, 0], 1), lambda t, x: 1 - length(x)),
    Case("skewed_target", Wiener([0, 1], [0.3, 0.05]), ~Ball([0, 1], 0.5), lambda t, x: length(x - [0, 1]) - 0.5),
    Case("oscillator", GaussMarkov([[0, 3], [-3, 0.5]], [0, 0.4], x0=[0, 0.7]), Ball([0, 0], 1),
         lambda t, x: 1 - length(x)),
    Case("moving_ball", _PLANE, Ball(orbit, lambda t: 2 - t), lambda t, x: 2 - t - length(x - orbit(t))),
    Case("union", _PLANE, Upper(0.2, 0) | Upper(0.2, 1), lambda t, x: 0.2 - x.min(axis=-1)),
    Case("moving_implicit", _PLANE, Implicit(blob, 1.9), blob),
    Case("rotation", Rotation([[0, 12], [-12, 0]], [1, 0.2], [0.5, 0]), Upper(1.0, 0), below(1.0)),
    Case("non_normal", GaussMarkov(NON_NORMAL, [[1], [0], [0.5]]), Ball([0, 0, 0], 1), lambda t, x: 1 - length(x)),
    Case("tumbling", GaussMarkov(tumbling, [0, 1, 0]), HalfSpace([1, 0, 0], 0.4), below(0.4)),
    Case("integrated", IntegratedWiener(1), Upper(0.1, 0), below(0.1)),
    Case("doubly_integrated", IntegratedWiener(2), Between(-0.03, 0.03, 0),
         lambda t, x: 0.03 - np.abs(x[..., 0]), 1e-10),
    Case("triply_integrated", IntegratedWiener(3, x0=[0, 0.02, -0.1, 0]), Upper(0.002, 0), below(0.002), 1e-9),
]
# fmt: on
