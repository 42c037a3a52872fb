"""Barrier options on log-normal assets: prices and Greeks with their errors, and no time-step bias."""

from ._contracts import BarrierOption, no_touch, one_touch
from ._greeks import Greeks, greeks
from ._market import Market
from ._price import price

__all__ = ["BarrierOption", "Greeks", "Market", "greeks", "no_touch", "one_touch", "price"]
