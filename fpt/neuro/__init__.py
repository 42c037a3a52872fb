"""Spike times of noisy integrate-and-fire neurons, with no time step."""

from ._cells import LIF, PIF
from ._parameters import Synapse
from ._renewal import IntervalLaw, IntervalLaws
from ._trains import SpikeTrains

__all__ = ["LIF", "PIF", "IntervalLaw", "IntervalLaws", "SpikeTrains", "Synapse"]
