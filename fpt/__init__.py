"""First-passage times of random paths, with no time step and no time-step bias."""

import importlib as _importlib
import typing as _typing

from ._basis.basis import SchauderBasis
from ._basis.calculus import ito_integral, quadratic_covariation, stratonovich_integral
from ._basis.lift import Lift
from ._errors import AccuracyWarning, BudgetError, FitWarning
from ._laws.inverse import inverse_passage
from ._laws.law import PassageLaw
from ._laws.solving import passage_law
from ._linearize import linearize
from ._path import Interval, Passage, Path
from ._processes.diffusions import CIR, Diffusion, GeometricBrownian
from ._processes.models import GaussMarkov, IntegratedWiener, OrnsteinUhlenbeck, Rotation, Wiener
from ._processes.wrappers import Reflected, Resetting, WithJumps
from ._results.estimate import Estimate
from ._results.loading import load
from ._results.merging import merge
from ._results.passages import Passages
from ._results.summary import Summary
from ._solve import first_passage, summarize

if _typing.TYPE_CHECKING:
    from ._fitting import Fit, TimeRescaling, fit

__all__ = [
    "CIR",
    "AccuracyWarning",
    "BudgetError",
    "Diffusion",
    "Estimate",
    "Fit",
    "FitWarning",
    "GaussMarkov",
    "GeometricBrownian",
    "IntegratedWiener",
    "Interval",
    "Lift",
    "OrnsteinUhlenbeck",
    "Passage",
    "PassageLaw",
    "Passages",
    "Path",
    "Reflected",
    "Resetting",
    "Rotation",
    "SchauderBasis",
    "Summary",
    "TimeRescaling",
    "Wiener",
    "WithJumps",
    "first_passage",
    "fit",
    "inverse_passage",
    "ito_integral",
    "linearize",
    "load",
    "merge",
    "passage_law",
    "quadratic_covariation",
    "stratonovich_integral",
    "summarize",
]


def __getattr__(name: str) -> _typing.Any:
    """Load fitting and the applications at their first use, so that other programs start sooner."""
    if name in ("Fit", "TimeRescaling", "fit"):
        return getattr(_importlib.import_module("._fitting", __name__), name)
    if name not in ("decision", "finance", "neuro"):
        raise AttributeError(f"module 'fpt' has no attribute {name!r}")
    return _importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
