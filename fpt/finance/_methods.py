"""The choice between the law and sampling, for a price and for its Greeks."""

from collections.abc import Callable
from typing import Literal, TypeVar

from .._boundaries import brief, integer
from .._engines.survival.reward_problem import Shift, Tabulation
from .._errors import BudgetError
from .._sampling.replicates import Draws
from .._sampling.seeds import Rng, seed_of
from .._sampling.workers import worker_count
from ._setting import Setting

Method = Literal["auto", "sample", "law"]
_Result = TypeVar("_Result")

_MOST_KNOTS = 2**12  # For "auto". The law stops at each knot of a curve, and sampling does not.
TOO_ROUGH = "it takes barriers that are numbers, plain callables or Sampled, and this one is a Curve"


def checked_draws(n: int | None, rng: Rng, n_jobs: int | None, progress: bool, method: Method) -> Draws:
    """The arguments that say how to sample, checked even if the law is used. One path would have no standard error."""
    if not (isinstance(method, str) and method in ("auto", "sample", "law")):
        raise ValueError(f"method must be 'auto', 'sample' or 'law', got {brief(method)}")
    if method == "law" and n is not None:
        raise ValueError(f'method="law" draws no paths, but n={brief(n)}: leave n out, or pass method="sample"')
    worker_count(n_jobs)
    n = None if n is None else integer(n, "n", minimum=2)
    return Draws(n=n, seed=seed_of(rng), n_jobs=n_jobs, progress=progress)


def by_law(
    setting: Setting, method: Method, draws: Draws, solve: Callable[[Tabulation], tuple[_Result, bool]]
) -> _Result | None:
    """The law's result, or None if sampling is to serve. `solve` also says whether its result is precise."""
    if method == "law":
        if reason := _refusal(setting):
            raise ValueError(cannot_serve(reason))
        try:
            return solve(setting.tabulate([Shift()]))[0]
        except BudgetError as error:
            raise BudgetError(cannot_serve(str(error))) from None
    if method == "sample" or draws.n is not None or _refusal(setting) or len(setting.knots) > _MOST_KNOTS:
        return None
    tabulation = setting.tabulate([Shift()])
    if setting.is_certain(tabulation.corridor):
        return None
    try:
        result, is_precise = solve(tabulation)
    except Exception:  # A payoff need not be defined where no path goes. If a path meets the fault, it is raised again.
        return None
    return result if is_precise else None


def cannot_serve(reason: str) -> str:
    """The message for a law that was asked for in vain. Any advice in the reason is for another call."""
    return f'method="law" cannot serve: {reason.partition(". ")[0].rstrip(".")}. Pass method="sample".'


def _refusal(setting: Setting) -> str | None:
    if len(setting.order) > 1:
        return f"it takes one asset, and this market has {len(setting.order)}"
    if setting.is_rough:
        return TOO_ROUGH
    return None
