"""Maximum likelihood for models of response times, spike trains and other first passages."""

from .estimation import fit
from .fitted import Fit
from .rescaling import TimeRescaling

__all__ = ["Fit", "TimeRescaling", "fit"]
