"""Feller's classification of the ends of a diffusion's domain, from the powers that its coefficients follow there.

At a distance d from a finite end, let the diffusivity D = sigma² / 2 go as d to the power `order`, and let `push` be
the limit of d · (inward drift) / D. The scale density then goes as d to the power −push, and a path spends a time of
about d² / (D + d · ``|drift|``) at that distance. An infinite end is judged alike, with 1 / ``|x|`` as the distance.
Only powers are seen: a factor such as log d, which decides on the very borderline, is not.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from .diffusions import Diffusion

Kind = Literal["regular", "exit", "entrance", "natural"]
Behaviour = Literal["unreached", "reflects", "absorbs", "explodes", "undefined"]

# The powers are read between two distances, a factor _RATIO apart, as near to the end as these shares of its scale.
# The nearer ones are tried first. At the nearest, a difference such as 1 − x still has seven digits.
_RATIO = 16.0
_SHARES = np.ldexp(1.0, -np.arange(30, 0, -4))
# Floats allow a nearer look at an end at 0.
_SHARES_FROM_ZERO = np.ldexp(1.0, -np.arange(70, 0, -4))
# A start on that end tells nothing of the unit, nor does one near 0 for an infinite end.
# These serve for units from 1e-30 to 1e30.
_SHARES_OF_ANY_UNIT = np.ldexp(1.0, -np.arange(202, -130, -4))
_STEADY_POWER = 1e-5
# Powers that differ by less than this count as equal, and so do pushes that differ by less than the second.
_SAME_POWER, _SAME_PUSH = 1e-3, 1e-6


class End(NamedTuple):
    """One end of the domain.

    A path that reaches an end where the noise vanishes leaves it at once if the drift points inward, and otherwise
    stays there. Where the noise and the drift are of a plain size, the equation does not say what happens: the
    behaviour is "undefined".
    """

    place: float
    kind: Kind
    behaviour: Behaviour
    push: float
    order: float

    @property
    def is_reached(self) -> bool:
        return self.kind in ("regular", "exit")

    @property
    def is_attracting(self) -> bool:
        """Whether paths may tend to it, be it in an infinite time."""
        return self.push < 1 - _SAME_PUSH


def end_of(process: Diffusion, side: int, t: float = 0.0) -> End:
    """The lower end (side 0) or the upper (side 1), with the coefficients as they are at one time."""
    place, inward = process.domain[side], 1.0 - 2.0 * side
    is_finite = math.isfinite(place)
    if is_finite:
        shares = _SHARES if place else _SHARES_FROM_ZERO
        if process.x0 == place == 0 and math.isinf(process.domain[1 - side]):
            shares = _SHARES_OF_ANY_UNIT
        states = place + inward * scale_near(process, side) * shares
        distances = np.abs(states - place)
    else:
        distances = (abs(process.x0) or 1.0) / _SHARES_OF_ANY_UNIT
        states = process.x0 - inward * distances
    with np.errstate(all="ignore"):
        drifts, diffusivities = inward * process._drift_at(t, states), 0.5 * process._sigma_at(t, states) ** 2
        pushes, stays = distances * drifts / diffusivities, distances**2 / (diffusivities + distances * np.abs(drifts))
    is_known = np.isfinite(pushes) & (stays > 0)
    pairs = np.flatnonzero(is_known[:-1] & is_known[1:])
    if not len(pairs):
        return End(place=place, kind="natural", behaviour="unreached", push=math.inf, order=math.nan)
    # Rounding inside a formula such as 1 − exp(−x) shows as a power that changes from one pair to the next.
    with np.errstate(all="ignore"):
        bends = np.abs(np.diff(np.log([diffusivities, stays]), 2)).max(axis=0)
    first = next(iter(np.flatnonzero(is_known[2:] & (bends < _STEADY_POWER))), pairs[0]) if place == 0 else pairs[0]
    pair = slice(first, first + 2)
    push, order = _limit(*pushes[pair]), _power(*diffusivities[pair])
    if not is_finite:  # In the variable 1 / x, by Itô's formula.
        push, order = push + 2, order + 4
    is_brief, is_attracting = _power(*stays[pair]) > _SAME_POWER, push < 1 - _SAME_PUSH
    if not (is_brief and is_attracting):
        kind: Kind = "entrance" if is_brief else "natural"
        return End(place=place, kind=kind, behaviour="unreached", push=push, order=order)
    kind = "regular" if push - order + 1 > _SAME_PUSH else "exit"
    is_pushed_back = push > _SAME_PUSH or (drifts[pair][0] > 0 and _power(*np.abs(drifts[pair])) < _SAME_POWER)
    if not is_finite:
        behaviour: Behaviour = "explodes"
    elif abs(order) < _SAME_POWER and abs(push) < _SAME_PUSH:
        behaviour = "undefined"
    else:
        behaviour = "reflects" if kind == "regular" and is_pushed_back else "absorbs"
    return End(place=place, kind=kind, behaviour=behaviour, push=push, order=order)


def scale_near(process: Diffusion, side: int) -> float:
    """A distance from a finite end, far below which the coefficients are taken to follow powers."""
    place, room = process.domain[side], 0.5 * (process.domain[1] - process.domain[0])
    unit = room if room < math.inf else 1.0
    return min(max(abs(process.x0 - place), abs(place)) or unit, room)


def _power(nearer: float, farther: float) -> float:
    """The power of the distance that two positive values follow."""
    return math.log(farther / nearer, _RATIO) if nearer > 0 and farther > 0 else math.inf


def _limit(nearer: float, farther: float) -> float:
    """What two values tend to at the end."""
    power = _power(abs(nearer), abs(farther))
    if power > _SAME_POWER:
        return 0.0
    if power < -_SAME_POWER:
        return math.copysign(math.inf, nearer)
    return float(nearer + (nearer - farther) / (_RATIO - 1))
