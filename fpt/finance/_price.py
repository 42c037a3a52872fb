"""The price of an option."""

from collections.abc import Sequence

from .._boundaries import positive
from .._engines.survival.reward_problem import Tabulation
from .._engines.survival.sampled_reward import sampled_mean
from .._engines.survival.solved_reward import solved_mean
from .._results.estimate import Estimate
from .._sampling.replicates import Draws
from .._sampling.seeds import Rng
from ._book import Book
from ._contracts import BarrierOption
from ._market import Market
from ._methods import Method, by_law, checked_draws
from ._setting import Setting


def price(
    option: BarrierOption | Sequence[BarrierOption],
    market: Market | Sequence[Market],
    n: int | None = None,
    atol: float | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    method: Method = "auto",
) -> Estimate:
    """Today's value of an option, with its error and no time-step bias.

    Parameters
    ----------
    option : BarrierOption, or a list of them
    market : Market, or a list of them
        With a list, the result has an entry for each. Two lists are paired entry by entry. Options that differ only in
        their payoffs, and markets that differ only in their spots, are solved together.
    n : int, optional
        The number of paths, rounded up by at most 1/32. The default is 131,072, or 16,384 with a `Holder` barrier.
        With `atol`, the most paths allowed. The limit is 1e11.
    atol : float, optional
        The largest error allowed, in the unit of the spot. Sampling adds paths until the standard error is that small.
    rng : int or numpy.random.Generator, optional
        None draws fresh entropy.
    n_jobs : int, optional
        As in joblib. The result does not depend on it.
    progress : bool
        Show a progress bar while sampling.
    method : {"auto", "sample", "law"}
        "law" solves for the law of the touch, with no sampling. It takes one asset, and no `Holder` barrier. "auto"
        uses it if `n` is not given and it reaches `atol` and four digits, and samples otherwise. With a local
        volatility, cash dividends or jumps, the four digits are those of the strike.

    Returns
    -------
    Estimate
        In the unit of the spot. If it `is_numerical`, `stderr` is the estimated error of the law's solution. That is
        zero only if the price is exact.

    Raises
    ------
    BudgetError
        If `atol` is out of reach, or "law" cannot follow the problem. The message gives the reason.
    ValueError
        If "law" does not take the contract.

    Examples
    --------
    >>> option, market = BarrierOption("call", 100, 1.0, lower=90), Market(100, rate=0.05, vol=0.2)
    >>> round(price(option, market).value, 7)
    8.6654717
    >>> round(price(option, market, atol=1e-5, rng=0, method="sample").value, 3)
    8.665
    >>> price(option, [Market(spot, 0.05, 0.2) for spot in (95, 100, 105, 110)]).value.round(4).tolist()
    [4.4688, 8.6655, 12.8274, 17.0768]
    """
    draws = checked_draws(n, rng, n_jobs, progress, method)
    atol = None if atol is None else positive(atol, "atol")
    book = Book(option, market, method, draws)
    return book.estimates(lambda *pair: [_lognormal(Setting(*pair), method, draws, atol)], atol, with_greeks=False)[0]


def _lognormal(setting: Setting, method: Method, draws: Draws, atol: float | None) -> Estimate:
    def solve(tabulation: Tabulation) -> tuple[Estimate, bool]:
        if setting.is_certain(tabulation.corridor):
            return sampled_mean(setting, draws, atol), True  # Any one path gives it exactly.
        return solved_mean(setting, tabulation, atol)

    solved = by_law(setting, method, draws, solve)
    return sampled_mean(setting, draws, atol) if solved is None else solved
