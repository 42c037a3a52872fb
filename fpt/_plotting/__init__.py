"""The pictures behind the `plot` methods. Matplotlib is imported only when one is drawn."""

from .fit_plots import plot_fit, plot_rescaling
from .law_plot import plot_law
from .passage_plots import plot_passages, plot_summary
from .path_plot import plot_path
from .train_plots import plot_trains

__all__ = ["plot_fit", "plot_law", "plot_passages", "plot_path", "plot_rescaling", "plot_summary", "plot_trains"]
