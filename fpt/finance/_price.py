"""The price of an option."""

from .._boundaries import integer, positive
from .._engines.survival.sampled_reward import sampled_mean
from .._results.estimate import Estimate
from .._sampling.replicates import Draws
from .._sampling.seeds import Rng, seed_of
from ._contracts import BarrierOption
from ._market import Market
from ._setting import Setting


def price(
    option: BarrierOption,
    market: Market,
    n: int | None = None,
    atol: float | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Today's value of an option, with its standard error and no time-step bias.

    Parameters
    ----------
    option : BarrierOption
    market : Market
    n : int, optional
        The number of paths, rounded up by at most 1/32. The default is 131,072, or 16,384 with a `Holder` barrier.
        With `atol`, the most paths allowed. The limit is 1e11.
    atol : float, optional
        Add paths until the standard error is at most this.
    rng : int or numpy.random.Generator, optional
        None draws fresh entropy.
    n_jobs : int, optional
        As in joblib. The result does not depend on it.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Estimate
        Its standard error is zero only if the price is exact.

    Raises
    ------
    BudgetError
        If `atol` is out of reach. The message gives the error that was reached.

    Examples
    --------
    >>> option, market = BarrierOption("call", 100, 1.0, lower=90), Market(100, rate=0.05, vol=0.2)
    >>> round(price(option, market, atol=1e-5, rng=0).value, 3)
    8.665
    """
    draws = checked_draws(n, rng, n_jobs, progress)
    atol = None if atol is None else positive(atol, "atol")
    return sampled_mean(Setting(option, market), draws, atol)


def checked_draws(n: int | None, rng: Rng, n_jobs: int | None, progress: bool) -> Draws:
    """The arguments that say how to sample. One path would have no standard error."""
    n = None if n is None else integer(n, "n", minimum=2)
    return Draws(n=n, seed=seed_of(rng), n_jobs=n_jobs, progress=progress)
