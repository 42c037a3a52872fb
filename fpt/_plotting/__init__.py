"""The pictures behind the `plot` methods. Matplotlib is imported only when one is drawn."""

from .passage_plots import plot_passages
from .path_plot import plot_path
from .train_plots import plot_trains

__all__ = ["plot_passages", "plot_path", "plot_trains"]
