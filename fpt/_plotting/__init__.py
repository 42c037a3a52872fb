"""The pictures behind the `plot` methods. Matplotlib is imported only when one is drawn."""

from .passages import plot_passages
from .path import plot_path
from .trains import plot_trains

__all__ = ["plot_passages", "plot_path", "plot_trains"]
