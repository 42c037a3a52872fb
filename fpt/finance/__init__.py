"""Barrier options on log-normal assets, or with a smile, jumps and cash dividends: prices, Greeks and errors."""

from ._contracts import BarrierOption, no_touch, one_touch
from ._greeks import Greeks, greeks
from ._jumps import Jumps
from ._local_vol import LocalVol
from ._market import Market
from ._price import price

__all__ = ["BarrierOption", "Greeks", "Jumps", "LocalVol", "Market", "greeks", "no_touch", "one_touch", "price"]
