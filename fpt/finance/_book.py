"""Lists of options and markets, sorted into ladders that are priced together."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats, Ints, Sampled
from .._errors import BudgetError
from .._results.estimate import Estimate, stacked
from .._sampling.replicates import Draws
from ._contracts import BarrierOption
from ._jumps import DoubleExponential, Jumps, Normal
from ._ladder import DELTA, PRICE, THETA, VEGA, Ladder
from ._ladder_law import solve_ladder
from ._ladder_paths import sample_ladder
from ._local_vol import LocalVol, VolGrid
from ._market import Market
from ._methods import TOO_ROUGH, Method, cannot_serve
from ._setting import check_pair

_FEWEST_TOGETHER = 4  # In a log-normal market. Fewer are as quickly priced one by one, and to more digits.
_PRECISE_PRICE, _PRECISE_GREEK = 1e-4, 1e-3
_PLAIN = {type(None), float, str, Normal, DoubleExponential}  # Equal values of these types act alike.

Entry = list[Estimate]  # The price, or all of `Greeks` in its order.


class _Rungs(NamedTuple):
    """A ladder, and for each of some entries the place of its spot and the column of its option."""

    ladder: Ladder
    places: Ints
    columns: Ints

    def solved(self, atol: float | None, *, with_greeks: bool) -> Floats:
        """Values and errors, with shape (2, kinds, entries)."""
        return np.array(solve_ladder(self.ladder, atol, with_greeks=with_greeks))[:, :, self.places, self.columns]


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
        self._uses_law = method != "sample" and draws.n is None

    def estimates(
        self, lognormal: Callable[[BarrierOption, Market], Entry], atol: float | None, *, with_greeks: bool
    ) -> Entry:
        """With a first axis for a list. `lognormal` gives those of a single pair in a log-normal market."""
        count = len(self._options)
        solved = np.full((2, 1 + THETA * with_greeks, count), np.nan)  # Values and errors, from the backward equation.
        entries: dict[int, Entry] = {}
        for rows in self._ladders():
            market = self._markets[rows[0]]
            if not market._is_lognormal(self._options[rows[0]].expiry):
                rungs = self._rungs(rows)
                if self._uses_law:
                    solved[:, :, rows] = self._solved(rungs, atol, with_greeks=with_greeks)
                if np.isnan(solved[:, :, rows]).any():
                    entries.update(zip(rows, self._sampled(rungs, atol, with_greeks=with_greeks), strict=True))
                continue
            if self._uses_law and len(rows) >= _FEWEST_TOGETHER and np.size(market.spot) == 1:
                with suppress(Exception):  # Each entry is then priced on its own, which raises a real fault again.
                    solved[:, :, rows] = _solved_lognormal(self._rungs(rows), atol, with_greeks=with_greeks)
            for row in np.array(rows)[np.isnan(solved[0, PRICE, rows])].tolist():
                entries[row] = lognormal(self._options[row], self._markets[row])

        has_arrays = with_greeks and any(np.ndim(market.spot) for market in self._markets)
        if not (entries or has_arrays):
            return _numerical(solved if self._is_list else solved[:, :, 0])
        found = [entries.get(row) or _numerical(solved[:, :, row]) for row in range(count)]
        for entry, market in zip(found, self._markets, strict=True):
            if has_arrays and np.ndim(market.spot) > np.ndim(entry[DELTA].value):
                entry[DELTA : VEGA + 1] = [_listing((each,)) for each in entry[DELTA : VEGA + 1]]
        return [_listing(parts) for parts in zip(*found, strict=True)] if self._is_list else found[0]

    def _ladders(self) -> list[list[int]]:
        if not self._is_list:
            return [[0]]
        ladders = defaultdict(list)
        for row, key in enumerate(zip(_keys(self._options, _terms_of), _keys(self._markets, _model_of), strict=True)):
            ladders[key].append(row)
        return list(ladders.values())

    def _rungs(self, rows: list[int]) -> _Rungs:
        options, markets = [self._options[row] for row in rows], [self._markets[row] for row in rows]
        payoffs = _keys(options, lambda option: (_key_of(option.payoff), option.strike))
        distinct = dict(zip(payoffs, options, strict=True))
        spots = np.array([market.spot for market in markets]).ravel()
        ladder_spots = np.array(sorted(set(spots.tolist())))
        return _Rungs(
            ladder=Ladder(list(distinct.values()), markets[0], ladder_spots),
            places=np.searchsorted(ladder_spots, spots),
            columns=np.array(payoffs),
        )

    def _solved(self, rungs: _Rungs, atol: float | None, *, with_greeks: bool) -> Floats | float:
        """NaN where sampling is to serve."""
        is_asked = self._method == "law"
        if rungs.ladder.is_rough:
            if is_asked:
                raise ValueError(cannot_serve(TOO_ROUGH))
            return np.nan
        try:
            solved = rungs.solved(atol, with_greeks=with_greeks)
            values, errors = solved[:, PRICE]
            if atol is not None and errors.max() > atol:
                raise BudgetError(f"its error is about {errors.max():.2g}, which is above atol={atol:g}")
        except BudgetError as error:
            if is_asked:
                raise BudgetError(cannot_serve(str(error))) from None
            return np.nan
        is_precise = errors <= _PRECISE_PRICE * np.maximum(rungs.ladder.sizes[rungs.columns], np.abs(values))
        return np.where(is_precise | is_asked, solved, np.nan)

    def _sampled(self, rungs: _Rungs, atol: float | None, *, with_greeks: bool) -> list[Entry]:
        sampled = [
            sample_ladder(rungs.ladder, place, self._draws, atol, with_greeks=with_greeks)
            for place in range(len(rungs.ladder.spots))
        ]
        pairs = zip(rungs.places, rungs.columns, strict=True)
        return [[each[column] for each in sampled[place]] for place, column in pairs]


def _solved_lognormal(rungs: _Rungs, atol: float | None, *, with_greeks: bool) -> Floats | float:
    """NaN for each entry that is not precise beside the greatest."""
    if rungs.ladder.is_rough or not rungs.ladder.deviation:
        return np.nan
    solved = rungs.solved(atol, with_greeks=with_greeks)
    values, errors = solved
    allowed = _PRECISE_GREEK * np.abs(values).max(axis=1)
    allowed[PRICE] = min(_PRECISE_PRICE * np.abs(values[PRICE]).max(), atol or np.inf)
    return np.where((errors <= allowed[:, None]).all(axis=0), solved, np.nan)


def _numerical(solved: Floats) -> Entry:
    return [Estimate(value, error, _is_numerical=True) for value, error in zip(*solved, strict=True)]


def _keys(items: list[Any], key_of: Callable[[Any], object]) -> list[int]:
    """A number for each, from 0 on in order of appearance, which is the same for those with the same key."""
    numbers: dict[object, int] = {}
    distinct = {id(item): item for item in items}
    known = {name: numbers.setdefault(key_of(item), len(numbers)) for name, item in distinct.items()}
    return [known[id(item)] for item in items]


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


def _listed(value: Any, name: str) -> list[Any]:
    """The entries of a list, or none for anything else."""
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
        return []
    entries = list(value)
    if not entries:
        raise ValueError(f"{name} is an empty list: pass at least one")
    return entries


def _terms_of(option: BarrierOption) -> object:
    """All but the payoff."""
    terms = (option.lower, option.upper, option.rebate, option.monitoring)
    return option.expiry, option.knock, option.rebate_at, option.window, _key_of(terms)


def _model_of(market: Market) -> object:
    """All but the spot."""
    parts = (market.rate, market.vol, market.dividend, market.cash_dividends, market.jumps)
    return getattr(market.spot, "shape", ()), *(each if type(each) in _PLAIN else _key_of(each) for each in parts)


def _key_of(value: Any) -> object:
    """Equal only for arguments that must act alike, such as those that one comprehension makes anew for each entry."""
    if type(value) in _PLAIN:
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
