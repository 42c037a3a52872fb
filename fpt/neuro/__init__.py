"""Spike times of noisy integrate-and-fire neurons, with no time step."""

from ._cells import EIF, LIF, PIF, QIF
from ._parameters import PoissonInput, Synapse
from ._renewal import IntervalLaw, IntervalLaws
from ._trains import SpikeTrains

__all__ = ["EIF", "LIF", "PIF", "QIF", "IntervalLaw", "IntervalLaws", "PoissonInput", "SpikeTrains", "Synapse"]
