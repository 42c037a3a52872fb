"""Cash dividends and local volatility against QuantLib's finite differences, and the cost of a ladder."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fpt import Estimate
from fpt.finance import BarrierOption, Jumps, LocalVol, Market, price

from .measure import Table, best_time, best_times, duration, times

ATOL = 1e-5
DAYS = 360
TIME_STEPS = (100, 140, 200, 280, 400, 560, 800, 1120, 1600)
POINTS_A_STEP = (1, 2, 4)
DAMPING_STEPS = (0, 2)
LONGEST_TRY = 0.6  # In seconds. A series of grids ends once one takes longer.
CURVED = "Merton's jumps, a curved barrier"
LADDER = np.linspace(91, 130, 100)


def smile(t: Any, s: np.ndarray) -> np.ndarray:
    y = np.tanh(2 * np.log(s / 100))
    return 0.2 - 0.1 * y + 0.15 * y**2


def fading_skew(t: Any, s: np.ndarray) -> np.ndarray:
    return 0.25 - 0.12 * (1 - 0.5 * t) * np.tanh(3 * np.log(s / 100))


def steep_skew(t: Any, s: np.ndarray) -> np.ndarray:
    return 0.25 * (s / 100) ** -1.0


class Case(NamedTuple):
    """An option for a year with one barrier, with the spot and the strike at 100 and a rate of 5%."""

    name: str
    barrier: float
    vol: float | Callable[[Any, np.ndarray], np.ndarray]
    dividends: tuple[tuple[int, float], ...]  # By the day.
    exact: float | None = None
    payoff: str = "call"
    knock: str = "out"

    @property
    def direction(self) -> str:
        return "down" if self.barrier < 100 else "up"

    def pricer(self) -> Callable[..., Estimate]:
        """The market is made beforehand, as QuantLib's process is."""
        vol = LocalVol(self.vol) if callable(self.vol) else self.vol
        market = Market(100, 0.05, vol, cash_dividends=[(day / DAYS, amount) for day, amount in self.dividends])
        barrier = {"lower" if self.direction == "down" else "upper": self.barrier}
        return partial(price, BarrierOption(self.payoff, 100, 1, knock=self.knock, **barrier), market, atol=ATOL)


QUARTERLY = ((45, 1.0), (135, 1.0), (225, 1.5), (315, 1.5))
CASES = [
    Case("two cash dividends", 90, 0.25, ((90, 2.0), (270, 2.0)), 7.500839166333446),
    Case("a smile", 85, smile, (), 9.869353223476367),
    Case("four cash dividends", 80, 0.35, QUARTERLY),
    Case("a fading skew and a dividend", 88, fading_skew, ((180, 3.0),)),
    Case("twelve cash dividends", 115, 0.3, tuple((day, 0.4) for day in range(15, DAYS, 30)), payoff="put"),
    Case("four cash dividends", 80, 0.25, QUARTERLY, payoff="put", knock="in"),
    Case("a steep skew", 85, steep_skew, ()),
    Case("a smile and four dividends", 85, smile, QUARTERLY),
]


def quantlib_pricer(ql: Any, case: Case) -> Callable[[int, int, int], float]:
    """The surface is tabulated beforehand, so finely that its interpolation costs less than 1e-6."""
    today, days = ql.Date(1, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, level, days)) for level in (0.0, 0.05)]
    # With a local volatility, the constant one only sets the width of the grid.
    width = 0.2 if callable(case.vol) else case.vol
    vols = [ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), width, days))]
    if callable(case.vol):
        spots, ends = 100 * np.exp(np.linspace(-0.2, 1.8, 16_001)), [0.0, 1.0]  # The surfaces are linear in time.
        table = ql.Matrix(np.column_stack([case.vol(end, spots) for end in ends]).tolist())
        surface = ql.FixedLocalVolSurface(today, ends, spots.tolist(), table, days)
        surface.enableExtrapolation()
        vols.append(ql.LocalVolTermStructureHandle(surface))
    process = ql.GeneralizedBlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *curves, *vols)
    dividends = ql.DividendVector([today + day for day, _ in case.dividends], [amount for _, amount in case.dividends])
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, case.payoff.title()), 100.0)
    kind, exercise = getattr(ql.Barrier, case.direction.title() + case.knock.title()), ql.EuropeanExercise(today + DAYS)

    def value(steps: int, points: int, damping: int) -> float:
        option = ql.BarrierOption(kind, case.barrier, 0.0, payoff, exercise)
        scheme = ql.FdmSchemeDesc.Douglas()
        engine = ql.FdBlackScholesBarrierEngine(process, dividends, steps, points, damping, scheme, callable(case.vol))
        option.setPricingEngine(engine)
        return option.NPV()

    return value


def cheapest_grid(value: Callable[[int, int, int], float], exact: float) -> tuple[tuple[int, int, int], float]:
    """The grid with the fewest nodes that reaches the error, as the next of its series does; or else the closest."""
    reached, errors = [], {}
    for ratio in POINTS_A_STEP:
        for damping in DAMPING_STEPS:
            before = None
            for grid in ((steps, ratio * steps, damping) for steps in TIME_STEPS):
                seconds = best_time(lambda grid=grid: errors.update({grid: abs(value(*grid) - exact)}), repeats=1)
                if before and max(errors[before], errors[grid]) <= ATOL:
                    reached.append(before)
                    break
                if seconds > LONGEST_TRY:
                    break
                before = grid
    grid = min(reached, key=lambda grid: grid[0] * grid[1]) if reached else min(errors, key=errors.__getitem__)
    return grid, errors[grid]


def quantlib_table() -> Table:
    table = Table(
        "Cash dividends and local volatility, against QuantLib's finite differences",
        f"The time to an error of {ATOL:g} for a barrier option (spot and strike 100, rate 5%, one year), on one "
        "thread, warm. `FdBlackScholesBarrierEngine` takes the smallest grid that reaches the error and stays within "
        "it when refined by 1.4, among 1, 2 and 4 points a step, with and without damping; if none does, the closest. "
        "The first two prices are "
        "known to 1e-11. The others are judged against `price` at `atol=1e-8`.",
        ["market", "option", "`price`", "its error", "QuantLib", "steps × points", "its error", "ratio"],
    )
    for case in CASES:
        names, pricer = (case.name, f"{case.direction}-and-{case.knock} {case.payoff}"), case.pricer()
        exact, estimate = case.exact or pricer(atol=1e-8).value, pricer()
        own = f"{abs(estimate.value - exact):.0e}" if case.exact else f"below {estimate.stderr:.0e}"
        try:
            import QuantLib as ql
        except ImportError:
            table.rows.append([*names, duration(best_time(pricer)), own, "skipped: not installed", "", "", ""])
            continue
        value = quantlib_pricer(ql, case)
        grid, error = cheapest_grid(value, exact)
        ours, theirs = best_times(pricer, partial(value, *grid), repeats=9)
        rival = [duration(theirs), f"{grid[0]:,} × {grid[1]:,}", f"{error:.1e}"]
        table.rows.append([*names, duration(ours), own, *rival, times(theirs / ours)])
    return table


def ladder_table() -> Table:
    table = Table(
        "Ladders of spots and of strikes",
        f"A down-and-out call for a year, at {len(LADDER)} spots or strikes from 91 to 130 in one call, on one thread, "
        "warm. The options and the markets are made beforehand.",
        ["market", "one price", "spots", "ratio", "strikes", "ratio"],
    )
    grid_times, grid_spots = np.linspace(0, 1, 13), np.linspace(50, 200, 31)
    markets: dict[str, dict[str, Any]] = {
        "Black and Scholes": {"vol": 0.2},
        "two cash dividends": {"vol": 0.25, "cash_dividends": [(0.25, 2), (0.75, 2)]},
        "a smile": {"vol": LocalVol(smile)},
        "Merton's jumps": {"vol": 0.2, "jumps": Jumps.merton(1, -0.1, 0.15)},
        "a grid of 13 × 31": {
            "vol": LocalVol.from_grid(grid_times, grid_spots, fading_skew(grid_times[:, None] ** 2, grid_spots))
        },
    }
    markets[CURVED] = markets["Merton's jumps"]
    for name, terms in markets.items():
        lower = (lambda t: 90 - 5 * t**2) if name == CURVED else 90
        option, *options = (BarrierOption("call", strike, 1, lower) for strike in (100, *LADDER))
        market, ladder = Market(100, 0.05, **terms), [Market(spot, 0.05, **terms) for spot in LADDER]
        runs = partial(price, option, market), partial(price, option, ladder), partial(price, options, market)
        one, spots, strikes = best_times(*runs)
        table.rows.append(
            [name, duration(one), duration(spots), times(spots / one), duration(strikes), times(strikes / one)]
        )
    return table


def tables() -> list[Table]:
    return [quantlib_table(), ladder_table()]


if __name__ == "__main__":
    print(*tables(), sep="\n")
