"""The likelihood of interspike intervals, for `fpt.fit`. Given the input, each is a passage from the reset."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats, Ints, Sampled
from .._engines.driven.driven_likelihood import SETTLED, DrivenMesh, driven_likelihood, rough_steady_likelihood
from .._engines.driven.driven_process import Stretches
from .._engines.driven.hidden_recordings import as_recording
from .._engines.law.reader import Reader
from .._engines.law.solution import Mesh
from .._engines.law.solvers import solve_law
from .._errors import BudgetError
from .._problem import pose
from ._equations import Equations
from ._parameters import delayed
from ._refusals import require_runnable

# With a looser atol, one pass on a coarse mesh serves.
_LOOSEST_REFINED_ATOL = 1e-6
# What the law of one interval costs, in the multiplications of the other solver, and the most that all may.
_PANELS_OF_A_LAW, _WORK_A_PANEL, _MOST_WORK_OF_LAWS = 20.0, 5e5, 2e10
_USES_OF_A_LAW = 10  # A fit solves it again for each difference, but refines a mesh only once.
_DEEPEST_LOG = -1e4  # Below it, the tail of a law is continued as a straight line.


class IntervalMesh(NamedTuple):
    """What nearby cells follow. `laws` has the mesh of each law, under the first of the intervals that it serves.

    `error` is an estimate for the sum of the logarithms.
    """

    laws: dict[int, Mesh]
    driven: DrivenMesh | None = None
    error: float = 0.0


def interval_likelihood(
    cells: Sequence[Equations], intervals: Stretches, atol: float, mesh: IntervalMesh | None, *, survivals: bool
) -> tuple[Floats, Floats | None, IntervalMesh]:
    """The logarithm of each density, or of the survival where censored; and on request those of all the survivals.

    An interval starts with a spike. There is one cell, or one for each interval.
    """
    if len(cells) not in (1, len(intervals.ends)):
        raise TypeError(f"the model has {len(cells):,} cells for {len(intervals.ends):,} intervals: return one cell")
    for cell in cells:
        _require_likelihood(cell)
        require_runnable(cell, float(intervals.ends.max(initial=0.0)))
    stretches = intervals._replace(starts=intervals.starts + np.array([cell.refractory for cell in cells]))
    logs = np.zeros((2, len(stretches.ends)))
    logs[0] = -math.inf
    rows, mesh = np.flatnonzero(stretches.ends > stretches.starts), mesh or IntervalMesh(laws={})
    cell = cells[0]
    is_shared = len(rows) > 0 and len(cells) == 1 and cell.has_one_level
    if is_shared and not cell.is_stationary:
        logs[:, rows], mesh = _under_stimulus(cell, stretches.part(rows), atol, mesh)
    elif is_shared and not cell.is_gaussian and atol > _LOOSEST_REFINED_ATOL:
        # Its law takes ten times as long, and far longer for the wild parameters of a global search.
        lengths = (stretches.ends - stretches.starts)[rows]
        logs[:, rows], driven = rough_steady_likelihood(cell.driven_process(), lengths, mesh.driven)
        mesh = IntervalMesh(laws={}, driven=driven)
    else:
        laws = {}
        for own in _sharing_a_law(cells, rows):
            first, cell = int(own[0]), cells[own[0] % len(cells)]
            logs[:, own], laws[first] = _by_law(cell, stretches.part(own), atol, mesh.laws.get(first), survivals)
        mesh = IntervalMesh(laws=laws)
    return np.where(intervals.is_censored, logs[1], logs[0]), logs[1] if survivals else None, mesh


def _require_likelihood(cell: Equations) -> None:
    if cell.lasting_parts:
        raise TypeError(
            f"a cell with {cell.lasting_parts[0]} has no likelihood here, since that carries over from one interval to "
            "the next. Fit a cell with white noise alone."
        )
    if cell.inputs:
        raise TypeError(
            "a cell with Poisson inputs has no likelihood here. If they are many and small, add tau · rate · E[size] "
            "to the drive and tau · rate · E[size²] to sigma², and fit that cell."
        )
    if not cell.currents:
        raise ValueError("the intervals of a cell with no noise have no density: keep sigma above 0")


def _sharing_a_law(cells: Sequence[Equations], rows: Ints) -> list[Ints]:
    groups: dict[object, list[int]] = {}
    if len(cells) == 1 and cells[0].is_stationary:
        return [rows] if len(rows) else []
    for row in rows.tolist():
        cell = cells[row % len(cells)]
        groups.setdefault(cell.numbers if cell.is_stationary else row, []).append(row)
    return [np.array(group) for group in groups.values()]


def _by_law(
    cell: Equations, stretches: Stretches, atol: float, mesh: Mesh | None, survivals: bool
) -> tuple[Floats, Mesh]:
    """If the cell depends on time, there is one stretch."""
    lengths, start, end = stretches.ends - stretches.starts, float(stretches.starts[0]), float(stretches.ends[0])
    if not cell.is_stationary:
        (current,) = cell.currents
        cell = replace(
            cell,
            drive=delayed(cell.drive, start, end),
            threshold=delayed(cell.threshold, start, end),
            currents=(replace(current, sigma=delayed(current.sigma, start, end)),),
        )
    process, region, _ = cell.system()
    horizon = float(lengths.max())
    solution = solve_law(pose(process, region, horizon), atol, mesh)
    reader, logs = Reader(solution, horizon), np.zeros((2, len(lengths)))
    logs[0] = reader.log_pdf(lengths, None, _DEEPEST_LOG)[0]
    needed = stretches.is_censored | survivals
    if needed.any():
        logs[1, needed] = reader.log_survival(lengths[needed])
    return logs, solution.mesh


def _under_stimulus(
    cell: Equations, stretches: Stretches, atol: float, mesh: IntervalMesh
) -> tuple[Floats, IntervalMesh]:
    end = float(stretches.ends.max())
    sigma = as_recording(cell.sigma, end)
    cell = replace(cell, drive=as_recording(cell.drive, end), currents=(replace(cell.currents[0], sigma=sigma),))
    if cell.is_gaussian:
        with suppress(BudgetError):  # A callable may be too rough for the law.
            return _with_laws(cell, stretches, atol, mesh, _work_of_laws(cell, stretches))
    return _with_laws(cell, stretches, atol, mesh, np.full(len(stretches.ends), math.inf))


def _with_laws(
    cell: Equations, stretches: Stretches, atol: float, mesh: IntervalMesh, law_work: Floats
) -> tuple[Floats, IntervalMesh]:
    """All the intervals together. Then those that are in doubt, as far in a tail, by a law of their own."""
    refine, rival_work = atol <= _LOOSEST_REFINED_ATOL, _USES_OF_A_LAW * law_work
    logs, driven = driven_likelihood(
        cell.driven_process(), stretches, mesh.driven, refine=refine, rival_work=rival_work
    )
    errors, laws = driven.errors.copy(), {}
    order = np.argsort(-errors)
    doubtful = order[(errors[order] > SETTLED) & (np.cumsum(law_work[order]) <= _MOST_WORK_OF_LAWS)]
    for row in mesh.laws if driven is mesh.driven else doubtful.tolist():
        own = stretches.part(np.array([row]))
        logs[:, [row]], laws[row] = _by_law(cell, own, atol, mesh.laws.get(row), survivals=True)
        errors[row] = 0.0
    return logs, IntervalMesh(laws=laws, driven=driven, error=float(np.linalg.norm(errors)))


def _work_of_laws(cell: Equations, stretches: Stretches) -> Floats:
    """Roughly, for each stretch. A law needs a panel for each sample of a recording."""
    panels = np.full(len(stretches.ends), _PANELS_OF_A_LAW)
    for function in cell.functions:
        if isinstance(function.source, Sampled):
            panels += np.diff(np.searchsorted(function.source.times, [stretches.starts, stretches.ends]), axis=0)[0]
    return _WORK_A_PANEL * panels
