"""Barrier options: sampling against QuantLib's Monte Carlo and a grid, and the law against finite differences."""

import math
import time
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from fpt.finance import BarrierOption, Market, price

from .measure import Table, best_time, best_times, bias, duration, times

ATOL = 1e-3
STEPS = 250
CALL, WORST_OF_PUT = 0, 1

LAW_ATOL = 1e-6
QUOTED_DAYS = np.array([73, 146, 219, 292, 365])
ZERO_RATES = np.array([0.03, 0.034, 0.038, 0.041, 0.043])
IMPLIED_VOLS = [0.25, 0.235, 0.225, 0.22, 0.216]
# By quadrature of the killed normal density from one maturity to the next, as in tests/finance/recursion.py.
QUOTED_PRICE = 8.363745460062367
# Each grid has twice as many points in space, the best ratio of 1, 2 and 4.
TIME_STEPS = (200, 400, 600, 800, 1000, 1200, 1600, 2400, 3200)


class Case(NamedTuple):
    name: str
    option: BarrierOption
    market: Market
    exact: float | None
    grid_payoff: int = CALL
    grid_paths: int = 1_000_000


def worst_of_put(spots: np.ndarray) -> np.ndarray:
    return np.maximum(100.0 - spots.min(axis=1), 0.0)


PLAIN = Case("down-and-out call", BarrierOption("call", 100, 1, lower=90), Market(100, 0.05, 0.2), 8.665471658245668)
GRID_CASES = [
    Case(
        "double knock-out call", BarrierOption("call", 100, 0.25, 80, 120), Market(100, 0.1, 0.25), 2.6387128825397177
    ),
    Case(
        "call with the barrier on another asset",
        BarrierOption("call", 100, 1, lower=[None, 85]),
        Market([100, 100], 0.05, [0.2, 0.3], correlation=0.5),
        6.418902426769835,
    ),
    Case(
        "down-and-out call on 50 dates",
        BarrierOption("call", 100, 0.2, lower=95, monitoring=np.linspace(0, 0.2, 51)[1:]),
        Market(100, 0.1, 0.3),
        4.906789035411753,
        grid_paths=4_000_000,
    ),
    Case(
        "knock-in put on the worst of five",
        BarrierOption(worst_of_put, expiry=1, lower=[70] * 5, knock="in"),
        Market([100] * 5, 0.03, [0.2, 0.22, 0.25, 0.28, 0.3], correlation=0.5),
        None,
        WORST_OF_PUT,
        200_000,
    ),
]


@numba.njit(fastmath=True)
def _grid_of_one(generator, start, move, spread, low, high, steps, strike, out):
    """A knock-out call on one asset, which needs no loop over assets."""
    for path in range(len(out)):
        x, is_alive = start, True
        for _ in range(steps):
            x += move + spread * generator.standard_normal()
            if x <= low or x >= high:
                is_alive = False
                break
        out[path] = max(math.exp(x) - strike, 0.0) if is_alive else 0.0


@numba.njit(fastmath=True)
def _grid_of_several(generator, start, move, factor, low, steps, strike, payoff, out):
    """A knock-out call on the first asset, or a knock-in put on the worst. After a touch, one step reaches expiry."""
    x, normals = np.empty(len(start)), np.empty(len(start))
    for path in range(len(out)):
        x[:], left, has_touched = start, steps, False
        while left and not (has_touched and payoff == CALL):
            stride = left if has_touched else 1
            root = math.sqrt(stride) if has_touched else 1.0
            for i in range(len(x)):
                normals[i] = root * generator.standard_normal()
                change = stride * move[i]
                for j in range(i + 1):
                    change += factor[i, j] * normals[j]
                x[i] += change
                has_touched |= x[i] <= low[i]
            left -= stride
        if payoff == CALL:
            out[path] = 0.0 if has_touched else max(math.exp(x[0]) - strike, 0.0)
        else:
            out[path] = max(strike - math.exp(x.min()), 0.0) if has_touched else 0.0


def grid_payoffs(case: Case, paths: int) -> np.ndarray:
    """Discounted payoffs from exact log-normal steps, with the barriers tested at the grid points."""
    option, market, out, generator = case.option, case.market, np.empty(paths), np.random.default_rng(0)
    steps = STEPS if option.monitoring is None else len(option.monitoring)
    step, vol, start = option.expiry / steps, np.asarray(market.vol), np.log(market.spot)
    move, spread = (market.rate - 0.5 * vol**2) * step, vol * math.sqrt(step)
    if vol.ndim:
        factor = spread[:, None] * np.linalg.cholesky(market.correlation)
        low = np.log([level or 1e-100 for level in option.lower])
        _grid_of_several(generator, start, move, factor, low, steps, 100.0, case.grid_payoff, out)
    else:
        low, high = math.log(option.lower), math.log(option.upper or 1e100)
        _grid_of_one(generator, start, move, spread, low, high, steps, 100.0, out)
    return out * math.exp(-market.rate * option.expiry)


def our_time(case: Case) -> tuple[float, Any]:
    """The mean time over several seeds, since the work that `atol` takes varies with them; and one estimate."""
    price(case.option, case.market, n=2**22 if case.exact is None else 2**19, rng=0)
    seeds = range(1, 3 if case.exact is None else 9)
    start = time.perf_counter()
    estimates = [price(case.option, case.market, atol=ATOL, rng=seed, method="sample") for seed in seeds]
    return (time.perf_counter() - start) / len(seeds), estimates[0]


def grid_table() -> Table:
    table = Table(
        "Barrier options against a grid simulation",
        f"The time to a standard error of {ATOL:g} on one thread, warm. The grid is compiled by numba, takes {STEPS} "
        "exact steps or the contract's dates, and stops stepping at a touch; its time is extrapolated from a shorter "
        "run. Its bias is against the exact price or, for the worst of five, against `price`.",
        ["contract", "`price`", "its error", "grid", "the grid's bias", "ratio"],
    )
    for case in GRID_CASES:
        ours, estimate = our_time(case)
        payoffs = grid_payoffs(case, case.grid_paths)
        timed = case.grid_paths // 8
        grid = best_time(partial(grid_payoffs, case, timed)) / timed * (payoffs.std() / ATOL) ** 2
        error = bias(payoffs.mean(), payoffs.std() / math.sqrt(len(payoffs)), case.exact or estimate.value)
        own = f"{estimate.value - case.exact:+.1e}" if case.exact else "unknown"
        own += f" ± {estimate.stderr:.1e}"
        ratio = grid / ours
        table.rows.append([case.name, duration(ours), own, duration(grid), error, times(ratio)])
    return table


def quantlib_option(ql: Any, traits: str, samples: int, seed: int) -> Any:
    """The plain case with QuantLib's MCBarrierEngine: one step, with its bridge correction."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dividend, rate = (ql.YieldTermStructureHandle(ql.FlatForward(today, level, days)) for level in (0.0, 0.05))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), dividend, rate, vol)
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(today + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 90.0, 0.0, payoff, exercise)
    option.setPricingEngine(ql.MCBarrierEngine(process, traits, timeSteps=1, requiredSamples=samples, seed=seed))
    return option


def quantlib_table() -> Table:
    table = Table(
        "A barrier option against QuantLib's Monte Carlo",
        f"The time to a standard error of {ATOL:g} for a down-and-out call (spot and strike 100, barrier 90, rate 5%, "
        "volatility 20%, one year) on one thread, warm. `MCBarrierEngine` takes one step, its best case. Its times "
        "are extrapolated from shorter runs, with the error falling as 1/√n. With Sobol' points it reports no error, "
        "so the root mean square of its true errors over 16 sample sizes stands in.",
        ["method", "time", "ratio to `price`"],
    )
    ours, _ = our_time(PLAIN)
    table.rows.append(["`price`", duration(ours), ""])
    try:
        import QuantLib as ql
    except ImportError:
        table.rows.append(["QuantLib", "skipped: not installed", ""])
        return table

    samples = 500_000
    seconds = best_time(lambda: quantlib_option(ql, "pseudorandom", samples, 1).NPV())
    pseudo = seconds * (quantlib_option(ql, "pseudorandom", samples, 1).errorEstimate() / ATOL) ** 2
    table.rows.append(["QuantLib, pseudo-random", duration(pseudo), times(pseudo / ours)])

    sizes = np.geomspace(2**15, 2**19, 16).astype(int).tolist()
    deviations = [(quantlib_option(ql, "lowdiscrepancy", size, 1).NPV() - PLAIN.exact) * size**0.5 for size in sizes]
    seconds = best_time(lambda: quantlib_option(ql, "lowdiscrepancy", samples, 1).NPV())
    sobol = seconds / samples * np.mean(np.square(deviations)) / ATOL**2
    table.rows.append(["QuantLib, Sobol'", duration(sobol), times(sobol / ours)])
    return table


def quoted_by_law() -> float:
    market = Market.from_quotes(100, QUOTED_DAYS / 365, ZERO_RATES, IMPLIED_VOLS)
    return price(BarrierOption("call", 100, 1, lower=90), market, atol=LAW_ATOL, method="law").value


def quoted_by_differences(ql: Any, steps: int) -> float:
    """The same curves: forward rates and variances are constant between the maturities."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dates = [today + int(day) for day in QUOTED_DAYS]
    rate = ql.DiscountCurve([today, *dates], [1.0, *np.exp(-ZERO_RATES * QUOTED_DAYS / 365)], days)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(rate),
        ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(today, dates, IMPLIED_VOLS, days)),
    )
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(dates[-1])
    option = ql.BarrierOption(ql.Barrier.DownOut, 90.0, 0.0, payoff, exercise)
    option.setPricingEngine(ql.FdBlackScholesBarrierEngine(process, steps, 2 * steps))
    return option.NPV()


def law_table() -> Table:
    table = Table(
        "A barrier option by the law, against QuantLib's finite differences",
        f"The time to an error of {LAW_ATOL:g} for a down-and-out call (spot and strike 100, barrier 90, one year), "
        "with rates and volatilities quoted at five maturities. Each call starts from the quotes, on one thread, warm. "
        "`FdBlackScholesBarrierEngine` takes the coarsest grid of a series that reaches the error.",
        ["method", "error", "time", "ratio to `price`"],
    )
    own = ['`price`, `method="law"`', f"{abs(quoted_by_law() - QUOTED_PRICE):.0e}"]
    try:
        import QuantLib as ql
    except ImportError:
        table.rows += [[*own, duration(best_time(quoted_by_law)), ""], ["QuantLib", "skipped: not installed", "", ""]]
        return table

    for steps in TIME_STEPS:
        if (error := abs(quoted_by_differences(ql, steps) - QUOTED_PRICE)) <= LAW_ATOL:
            break
    ours, theirs = best_times(quoted_by_law, partial(quoted_by_differences, ql, steps), repeats=15)
    name = f"QuantLib, {steps:,} steps by {2 * steps:,} points"
    table.rows += [[*own, duration(ours), ""], [name, f"{error:.1e}", duration(theirs), times(theirs / ours)]]
    return table


def tables() -> list[Table]:
    return [law_table(), quantlib_table(), grid_table()]


if __name__ == "__main__":
    print(*tables(), sep="\n")
