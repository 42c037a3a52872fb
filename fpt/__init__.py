"""First-passage times of random paths, with no time step and no time-step bias."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from ._basis.basis import SchauderBasis
from ._basis.calculus import ito_integral, quadratic_covariation, stratonovich_integral
from ._basis.lift import Lift
from ._errors import AccuracyWarning, BudgetError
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

__all__ = [
    "CIR",
    "AccuracyWarning",
    "BudgetError",
    "Diffusion",
    "Estimate",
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
    "Wiener",
    "WithJumps",
    "first_passage",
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


def __getattr__(name: str) -> _ModuleType:
    """Load `fpt.decision`, `fpt.finance` and `fpt.neuro` at their first use, so that other programs start sooner."""
    if name not in ("decision", "finance", "neuro"):
        raise AttributeError(f"module 'fpt' has no attribute {name!r}")
    return _importlib.import_module(f".{name}", __name__)
