"""First-passage times of Gauss-Markov processes, with no time step and no time-step bias."""

from ._errors import BudgetError
from ._path import Interval, Passage, Path
from ._processes.models import GaussMarkov, IntegratedWiener, OrnsteinUhlenbeck, Rotation, Wiener
from ._results.estimate import Estimate
from ._results.passages import Passages
from ._solve import first_passage

__all__ = [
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
    "Wiener",
    "first_passage",
]
