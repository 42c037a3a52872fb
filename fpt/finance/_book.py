"""Lists of options and markets, sorted into ladders that are priced together."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from .._boundaries import Sampled
from .._errors import BudgetError
from .._results.estimate import Estimate, stacked
from .._sampling.replicates import Draws
from ._contracts import BarrierOption
from ._jumps import DoubleExponential, Jumps, Normal
from ._ladder import DELTA, PRICE, VEGA, Ladder
from ._ladder_law import solve_ladder
from ._ladder_paths import sample_ladder
from ._local_vol import LocalVol, VolGrid
from ._market import Market
from ._methods import TOO_ROUGH, Method, cannot_serve
from ._setting import check_pair

_FEWEST_TOGETHER = 4  # In a log-normal market. Fewer are as quickly priced one by one, and to more digits.
_PRECISE_PRICE, _PRECISE_GREEK = 1e-4, 1e-3

Entry = list[Estimate]  # The price, or all of `Greeks` in its order.


class Book:
    """Pairs of an option and a market."""

    def __init__(self, option: Any, market: Any, method: Method, draws: Draws) -> None:
        options, markets = _listed(option, "option"), _listed(market, "market")
        if options and markets and len(options) != len(markets):
            raise ValueError(
                f"two lists are paired entry by entry, but got {len(options)} options and {len(markets)} markets. "
                "For every option in every market, repeat the entries of both."
            )
        count = len(options or markets or [None])
        self._is_list = bool(options or markets)
        self._options, self._markets = options or [option] * count, markets or [market] * count
        for pair in zip(self._options, self._markets, strict=True):
            check_pair(*pair)
        self._method, self._draws = method, draws

    def estimates(
        self, lognormal: Callable[[BarrierOption, Market], Entry], atol: float | None, *, with_greeks: bool
    ) -> Entry:
        """With a first axis for a list. `lognormal` gives those of a single pair in a log-normal market."""
        entries: dict[int, Entry] = {}
        for rows in self._ladders():
            found = self._together(rows, atol, with_greeks=with_greeks)
            for place, row in enumerate(rows):
                entries[row] = found[place] or lognormal(self._options[row], self._markets[row])
        if not self._is_list:
            return entries[0]
        return [_listing(parts) for parts in zip(*(entries[row] for row in range(len(entries))), strict=True)]

    def _ladders(self) -> list[list[int]]:
        if not self._is_list:
            return [[0]]
        terms = {id(option): _terms_of(option) for option in {id(each): each for each in self._options}.values()}
        models = {id(market): _model_of(market) for market in {id(each): each for each in self._markets}.values()}
        ladders = defaultdict(list)
        for row, (option, market) in enumerate(zip(self._options, self._markets, strict=True)):
            ladders[terms[id(option)], models[id(market)]].append(row)
        return list(ladders.values())

    def _together(self, rows: list[int], atol: float | None, *, with_greeks: bool) -> list[Entry | None]:
        """None for each entry that is better priced on its own, as a log-normal one."""
        market = self._markets[rows[0]]
        is_lognormal = market._is_lognormal(self._options[rows[0]].expiry)
        uses_law = self._method != "sample" and self._draws.n is None
        found: list[Entry | None] = [None] * len(rows)
        if is_lognormal and not (uses_law and len(rows) >= _FEWEST_TOGETHER and np.size(market.spot) == 1):
            return found
        options = {(_key_of(each.payoff), each.strike): each for each in (self._options[row] for row in rows)}
        numbers = {key: number for number, key in enumerate(options)}
        columns = np.array([numbers[_key_of(self._options[row].payoff), self._options[row].strike] for row in rows])
        spots, places = np.unique([self._markets[row].spot for row in rows], return_inverse=True)
        places = places.ravel()
        if is_lognormal:
            try:
                found = self._solved(Ladder(list(options.values()), market, spots), places, columns, atol, with_greeks)
            except Exception:  # Each entry is then priced on its own, and raises again if the fault is real.
                return found
        else:
            ladder = Ladder(list(options.values()), market, spots)
            found = self._solved_or_sampled(ladder, places, columns, atol, with_greeks, uses_law=uses_law)
        if with_greeks and np.ndim(market.spot):
            for entry in filter(None, found):
                entry[DELTA : VEGA + 1] = [_as_array(each) for each in entry[DELTA : VEGA + 1]]
        return found

    def _solved_or_sampled(
        self,
        ladder: Ladder,
        places: np.ndarray,
        columns: np.ndarray,
        atol: float | None,
        with_greeks: bool,
        *,
        uses_law: bool,
    ) -> list[Entry | None]:
        found: list[Entry | None] = [None] * len(places)
        if ladder.is_rough and self._method == "law":
            raise ValueError(cannot_serve(TOO_ROUGH))
        if uses_law:
            try:
                found = self._solved(ladder, places, columns, atol, with_greeks)
            except BudgetError as error:
                if self._method == "law":
                    raise BudgetError(cannot_serve(str(error))) from None
        if all(found):
            return found
        sampled = {
            place: sample_ladder(ladder, place, self._draws, atol, with_greeks=with_greeks)
            for place in np.unique(places).tolist()
        }
        return [[each[column] for each in sampled[place]] for place, column in zip(places, columns, strict=True)]

    def _solved(
        self, ladder: Ladder, places: np.ndarray, columns: np.ndarray, atol: float | None, with_greeks: bool
    ) -> list[Entry | None]:
        """None for each entry that is not precise."""
        if ladder.is_rough:
            return [None] * len(places)
        values, errors = (part[:, places, columns] for part in solve_ladder(ladder, atol, with_greeks=with_greeks))
        is_lognormal = ladder.market._is_lognormal(ladder.expiry)
        is_precise = errors[PRICE] <= (atol or np.inf)
        if is_lognormal:
            shares = np.where(np.arange(len(values)) == PRICE, _PRECISE_PRICE, _PRECISE_GREEK)
            is_precise &= (errors <= (shares * np.abs(values).max(axis=1))[:, None]).all(axis=0)
        elif self._method == "auto":
            is_precise &= errors[PRICE] <= _PRECISE_PRICE * np.maximum(ladder.sizes[columns], np.abs(values[PRICE]))
        elif not is_precise.all():
            raise BudgetError(f"its error is about {errors[PRICE].max():.2g}, which is above atol={atol:g}")
        return [
            [Estimate(*pair, _is_numerical=True) for pair in zip(value, error, strict=True)] if is_kept else None
            for value, error, is_kept in zip(values.T.tolist(), errors.T.tolist(), is_precise, strict=True)
        ]


class Listing(Estimate):
    """Estimates of which only some are numerical. Each entry says whether it is."""

    _parts: tuple[Estimate, ...]

    def __getitem__(self, index: Any) -> Estimate:
        return self._parts[index] if isinstance(index, int | np.integer) else super().__getitem__(index)


def _listing(parts: tuple[Estimate, ...]) -> Estimate:
    if len({np.shape(part.value) for part in parts}) > 1:
        raise ValueError(
            "the Greeks of a list need markets with the same number of assets, all as numbers or as arrays"
        )
    whole = stacked(parts)
    if not any(part.is_numerical for part in parts):
        return whole
    if all(part.is_numerical or not np.any(part.stderr) for part in parts):
        return Estimate(whole.value, whole.stderr, _is_numerical=True)
    listing = Listing(whole.value, whole.stderr, _limits=whole._limits)
    listing._set(_parts=parts)
    return listing


def _as_array(estimate: Estimate) -> Estimate:
    return _listing((estimate,))


def _listed(value: Any, name: str) -> list[Any]:
    """The entries of a list, or none for anything else."""
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
        return []
    entries = list(value)
    if not entries:
        raise ValueError(f"{name} is an empty list: pass at least one")
    return entries


def _terms_of(option: BarrierOption) -> Hashable:
    """All but the payoff."""
    terms = (option.lower, option.upper, option.rebate, option.monitoring)
    return option.expiry, option.knock, option.rebate_at, option.window, _key_of(terms)


def _model_of(market: Market) -> Hashable:
    """All but the spot."""
    parts = (market.rate, market.vol, market.dividend, market.cash_dividends, market.jumps)
    return np.shape(market.spot), _key_of(parts)


def _key_of(value: Any) -> Hashable:
    """Equal only for arguments that must act alike, such as those that one comprehension makes anew for each entry."""
    if value is None or isinstance(value, float | str | Normal | DoubleExponential):
        return value
    if isinstance(value, list | tuple):
        return tuple(map(_key_of, value))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, value.dtype.str, value.tobytes()
    if type(value) in (Sampled, VolGrid, LocalVol, Jumps):
        return type(value), _key_of([part for name, part in vars(value).items() if not name.startswith("_")])
    if inspect.isfunction(value) and not vars(value):
        cells = tuple(map(id, value.__closure__ or ()))
        defaults = tuple(map(id, (*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values())))
        return id(value.__code__), id(value.__globals__), cells, defaults
    if inspect.ismethod(value):
        return id(value.__self__), id(value.__func__)
    if _is_frozen_distribution(value):
        return type(value.dist), repr(value.args), repr(sorted(value.kwds.items()))
    return "object", id(value)


def _is_frozen_distribution(value: Any) -> bool:
    """Whether it is one of SciPy's named distributions, with plain numbers for parameters."""
    kind = type(getattr(value, "dist", None))
    if not (kind.__module__.startswith("scipy.stats._continuous_distns") and kind.__name__.endswith("_gen")):
        return False
    return all(isinstance(each, int | float) for each in (*value.args, *value.kwds.values()))
