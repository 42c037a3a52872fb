"""Touch options in closed form, arranged so that nothing overflows or cancels. Nothing here uses the package.

The helpers work in units in which the expiry and the variance of the log-spot up to it are 1.
"""

import cmath
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import quad
from scipy.special import erfcx

from .formulas import differences

_ROOT_2 = math.sqrt(2)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_WIDEST_FOR_MODES = 3.0


@dataclass(frozen=True)
class Touch:
    """`kind` is "hit" or "expiry" for a one-touch that is paid then, or "none" for a no-touch."""

    kind: str
    lower: float | None = None
    upper: float | None = None
    expiry: float = 1.0
    spot: float = 100.0
    rate: float = 0.05
    vol: float = 0.2
    dividend: float = 0.0

    @property
    def deviation(self):
        return self.vol * math.sqrt(self.expiry)

    @property
    def drift(self):
        return (self.rate - self.dividend - 0.5 * self.vol**2) * self.expiry / self.deviation

    @property
    def walls(self):
        """The distance to each barrier, and the drift toward it."""
        return [
            (side * math.log1p((level - self.spot) / self.spot) / self.deviation, side * self.drift)
            for side, level in ((-1, self.lower), (1, self.upper))
            if level is not None
        ]

    def price(self):
        """None for a double no-touch that is too small for the images and too wide for the modes."""
        interest = self.rate * self.expiry
        if self.kind == "hit":
            return _touch(self.walls, interest)
        chance = _touch(self.walls, 0.0) if self.kind == "expiry" else _survival(self.walls)
        return None if chance is None else math.exp(-interest) * chance

    def greeks(self, step=1e-3):
        """The steps are in proportion to the deviation. The tails need shorter ones."""

        def value(spot=0.0, vol=0.0, rate=0.0, today=0.0):
            moved = replace(self, spot=self.spot + spot, vol=self.vol + vol, rate=self.rate + rate)
            return replace(moved, expiry=self.expiry - today).price()

        scales = {"spot": self.spot * self.deviation, "vol": self.vol, "rate": self.vol, "today": self.expiry}
        return differences(value, {name: step * scale for name, scale in scales.items()})

    def by_density(self, amount, breaks=(), today=0.0):
        """The value of amount(date of the hit) for one barrier, by quadrature of the density of that date."""
        ((gap, drift),) = self.walls
        interest = self.rate * self.expiry

        def integrand(t):
            discount = interest * (t if self.kind == "hit" else 1.0)
            density = gap / math.sqrt(2 * math.pi * t**3) * math.exp(-((gap - drift * t) ** 2) / (2 * t) - discount)
            return amount(today + t * self.expiry) * density

        inner = [*2.0 ** -np.arange(20), *((np.array(breaks) - today) / self.expiry)]
        cuts, size = np.unique(np.clip([0.0, *inner], 0, 1)), self.price()
        return sum(quad(integrand, a, b, epsabs=1e-13 * size, epsrel=1e-11)[0] for a, b in itertools.pairwise(cuts))

    def of_payoff(self, side, strike):
        """A call (side 1) or a put (side −1) that a touch of the one barrier knocks in, or out if `kind` is "none"."""
        ((gap, _),), facing = self.walls, 1 if self.upper else -1
        barrier = facing * gap - self.drift
        money = math.log1p((strike - self.spot) / self.spot) / self.deviation - self.drift
        near = np.outer([-1, 1], 2.0 ** -np.arange(40)).ravel()
        cuts = np.unique(np.clip([*np.arange(-50, 50, 0.2), *(barrier + near), *(money + near)], -50, 50))
        half = 0.5 * np.diff(cuts)[:, None]
        z = cuts[:-1, None] + half * (1 + _NODES)
        exponent = -2 * gap * np.maximum(facing * (barrier - z), 0)
        chance = -np.expm1(exponent) if self.kind == "none" else np.exp(exponent)
        payoff = strike * np.maximum(side * np.expm1(np.minimum(self.deviation * (z - money), 600)), 0)
        density = np.exp(-0.5 * z**2 - self.rate * self.expiry) / math.sqrt(2 * math.pi)
        return float(np.sum(half * _WEIGHTS * (payoff * density) * chance))


def _image(gap, distance, drift, interest):
    """The discounted passage of an image at `distance`, weighted for the drift toward a level at `gap`."""
    speed = cmath.sqrt(drift**2 + 2 * interest)
    size = 0.5 * math.exp(-0.5 * ((gap - drift) ** 2 + (distance - gap) * (distance + gap)) - interest)
    value = size * erfcx((distance + speed) / _ROOT_2)
    if distance >= speed.real:
        return (value + size * erfcx((distance - speed) / _ROOT_2)).real
    ever = cmath.exp(_lag(drift, speed, interest) * gap - speed * (distance - gap))
    return (value + ever - size * erfcx((speed - distance) / _ROOT_2)).real


def _lag(drift, speed, interest):
    """drift − speed."""
    return -2 * interest / (drift + speed) if drift > 0 else drift - speed


def _touch(walls, interest):
    if len(walls) == 1:
        return _image(walls[0][0], *walls[0], interest)
    width, total = walls[0][0] + walls[1][0], 0.0
    for (gap, drift), (other, _) in (walls, walls[::-1]):
        if width > 1:
            for near in gap + 2 * width * np.arange(12):
                total += _image(gap, near, drift, interest) - _image(gap, near + 2 * other, drift, interest)
            continue
        speed = cmath.sqrt(drift**2 + 2 * interest)
        ratio = np.expm1(-2 * speed * other) / np.expm1(-2 * speed * width) if speed else other / width
        waves = np.pi * np.arange(1, 12) / width
        decays = 0.5 * (drift**2 + waves**2) + interest
        later = np.sum(waves / width * np.sin(waves * gap) / decays * np.exp(drift * gap - decays))
        total += (cmath.exp(_lag(drift, speed, interest) * gap) * ratio).real - later
    return float(total)


def _survival(walls):
    touch = _touch(walls, 0.0)
    if touch < 0.999:
        return 1 - touch
    (gap, drift), *others = sorted(walls)
    if not others:
        return _survival_of_one(gap, drift)
    width = gap + others[0][0]
    if width > _WIDEST_FOR_MODES:
        return None
    modes = np.arange(1, 24)
    waves = np.pi * modes / width
    decays = 0.5 * (drift**2 + waves**2)
    ends = np.exp(drift * gap - decays) - (-1.0) ** modes * np.exp(drift * (gap - width) - decays)
    return float(np.sum(waves / width * np.sin(waves * gap) / decays * ends))


def _survival_of_one(gap, drift):
    """A difference of two Mills ratios, which is taken as an integral of their slope if they are close."""
    if drift < -5:
        return -math.expm1(2 * drift * gap) + _survival_of_one(gap, -drift) * math.exp(2 * drift * gap)
    size = 0.5 * math.exp(-0.5 * (drift - gap) ** 2)
    if gap > 0.1:
        return size * (erfcx((drift - gap) / _ROOT_2) - erfcx((drift + gap) / _ROOT_2))
    points = (drift + gap * _NODES) / _ROOT_2
    return size * gap / _ROOT_2 * float(_WEIGHTS @ (2 / math.sqrt(math.pi) - 2 * points * erfcx(points)))
