"""The table of limits in the manual is that of the code. Each limit is tested beside the code that keeps it."""

from pathlib import Path

from boundaries import _faces
from boundaries._reading import named_columns, table, text
from fpt._basis import partition
from fpt._cli import document, formula
from fpt._engines.bisection.motion import MAX_BISECTED_DIMENSION, MAX_UNSTEADY_DIMENSION
from fpt._engines.driven import recorded_law
from fpt._engines.events.warm_up import MOST_WARM_UP
from fpt._engines.law.forward.forward_law import MOST_STEPS
from fpt._engines.law.forward.meshing import MOST_ELEMENTS
from fpt._engines.law.inversion import MOST_LEVEL_SAMPLES
from fpt._engines.law.march_state import MOST_PANELS
from fpt._engines.spectral import backward_domain, backward_jumps, backward_mesh, backward_timeline
from fpt._engines.survival.corridor import MAX_TABLE_VALUES
from fpt._engines.thinning.patch_tree import MAX_PATCHES
from fpt._engines.thinning.thinning_motion import WORK_A_PATCH
from fpt._engines.trials.span_tables import MOST_TABLE_VALUES
from fpt._fitting.ranges import MOST_PARAMETERS
from fpt._plotting.fit_plots import MOST_CONDITIONS
from fpt._processes.coefficients import MAX_DIMENSION
from fpt._processes.scipy_quantiles import MOST_SUMMED_VALUES
from fpt._results.archives import MOST_INFLATION
from fpt._results.train_statistics import MOST_WINDOWS
from fpt._sampling.replicates import MAX_PATHS
from fpt._sampling.run import LAST_PATH
from fpt.finance._contracts import MAX_DATES
from fpt.finance._market import MAX_ASSETS
from fpt.neuro._parameters import MOST_CELLS, MOST_SYNAPSES, MOST_SYNAPSES_WITH_MOVING_NOISE

LIMITS = {
    "dimensions": MAX_DIMENSION,
    "dimensions of a path that is bisected": MAX_BISECTED_DIMENSION,
    "the same, when alpha or sigma depends on time": MAX_UNSTEADY_DIMENSION,
    "faces of a region": _faces.MAX_FACES,
    "flat faces × dimensions": _faces.MAX_NORMAL_ENTRIES,
    "nesting of unions and intersections": _faces.MAX_NESTING,
    "index of a path": LAST_PATH,
    "values of a discrete size with no formula for its CDF": MOST_SUMMED_VALUES,
    "paths of a price": MAX_PATHS,
    "monitoring dates": MAX_DATES,
    "assets": MAX_ASSETS,
    "nodes of a mesh for a price": backward_mesh.MOST_NODES,
    "stretches of time between its dates, dividends and knots": backward_timeline.MOST_STRETCHES,
    "smooth pieces of a volatility, a curve or a payoff": backward_domain.MOST_KINKS,
    "smooth pieces of a jump's quantile function": backward_jumps.MOST_JUMP_PIECES,
    "covariances of a price": MAX_TABLE_VALUES,
    "cells in a population": MOST_CELLS,
    "synapses of a cell": MOST_SYNAPSES,
    "the same, when their noise depends on time": MOST_SYNAPSES_WITH_MOVING_NOISE,
    "spikes of a warm-up": MOST_WARM_UP,
    "windows of a Fano factor": MOST_WINDOWS,
    "panels of a law": MOST_PANELS,
    "steps of a diffusion's law": MOST_STEPS,
    "elements of a diffusion's law": MOST_ELEMENTS,
    "samples of a level over a diffusion": MOST_LEVEL_SAMPLES,
    "nodes of a cell's law under a recording": recorded_law.MOST_NODES,
    "pieces of time of that law": recorded_law.MOST_PIECES,
    "patches of a diffusion": MAX_PATCHES,
    "steps of `max_work` that a patch counts for": WORK_A_PATCH,
    "parameters of a fit": MOST_PARAMETERS,
    "conditions in the picture of a fit": MOST_CONDITIONS,
    "values in the table of a `DDM`": MOST_TABLE_VALUES,
    "depth of a basis": partition._DEEPEST,
    "bytes of a data file": table.MAX_BYTES,
    "bytes of a table of trials": named_columns.MAX_RECORD_BYTES,
    "characters in a line of a data file": text.CHUNK,
    "bytes of a problem file": document.MAX_BYTES,
    "nesting in a problem file": document.MAX_NESTING,
    "characters in a formula": formula.MAX_LENGTH,
    "nesting in a formula": formula.MAX_DEPTH,
    "inflation of a result file": MOST_INFLATION,
}


def number_in(cell):
    value, _, less = cell.partition("−")
    base, _, exponent = value.replace(",", "").partition("^")
    return int(float(base)) ** int(exponent or 1) - int(less or 0)


def test_the_manual_gives_the_limits_of_the_code():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8")
    rows = [line.split("|") for line in page.splitlines() if line.startswith("| ")][1:]
    assert {row[1].strip(): number_in(row[2]) for row in rows} == LIMITS
