"""First-passage times of Gauss-Markov processes, with no time step and no time-step bias."""

from ._errors import AccuracyWarning, BudgetError
from ._path import Interval, Passage, Path
from ._processes.models import GaussMarkov, IntegratedWiener, OrnsteinUhlenbeck, Rotation, Wiener
from ._results.estimate import Estimate
from ._results.merging import merge
from ._results.passages import Passages
from ._results.storage import load
from ._results.summary import Summary
from ._solve import first_passage, summarize

__all__ = [
    "AccuracyWarning",
    "BudgetError",
    "Estimate",
    "GaussMarkov",
    "IntegratedWiener",
    "Interval",
    "OrnsteinUhlenbeck",
    "Passage",
    "Passages",
    "Path",
    "Rotation",
    "Summary",
    "Wiener",
    "first_passage",
    "load",
    "merge",
    "summarize",
]
