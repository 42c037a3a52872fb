"""Sets up `drain_moving` for the search of one block, and calls the levels that have no table."""

import math
from functools import cache

import numpy as np

from ..._linear.blocks import DEPTH, Block
from ..._tables.piecewise import Piecewise, piecewise
from ..search.batch import Batch
from .block_region import BlockRegion, Layout
from .drain import drain_moving
from .motion import Motion, Steady
from .moving_corridor import CALLED, CONSTANT, TABULATED, Moving
from .queue import Queue
from .table_runs import HIGH, LOW, NODE_TERMS, SAG, SHARED_DEPTH, VALUE
from .time_change import REMEMBERED_DEPTH, TERMS
from .triage import BlockSearch
from .workspace import Workspace


class MovingDrain:
    """Serves the queue of a block, in one dimension, when a level or a coefficient depends on time."""

    def __init__(self, layout: Layout, region: BlockRegion, motion: Motion, block: Block, workspace: Workspace) -> None:
        self._layout, self._region = layout, region
        self._laws = motion.laws if isinstance(motion, Steady) else None
        self._change = None if isinstance(motion, Steady) else motion.change
        response = motion.response if isinstance(motion, Steady) else None
        tables = [region.tables[curve] if curve >= 0 else None for curve in layout.corridor_curves] + [response]
        kinds = [CONSTANT if table is None else TABULATED for table in tables]
        one = workspace.inputs.shape[1]
        strays, nodes = np.zeros((3, VALUE, one)), np.empty((3, 2**SHARED_DEPTH + 1, NODE_TERMS))
        nodes[np.equal(kinds, TABULATED)] = np.nan
        for side, curve in enumerate(layout.corridor_curves):
            if curve >= 0 and tables[side] is None:
                kinds[side], strays[side, SAG] = CALLED, np.inf
        lower_row, upper_row = (layout.geometry.curve_row + curve for curve in layout.corridor_curves)
        lower, upper, response = (_no_table() if table is None else table for table in tables)
        self._moving = Moving(
            tables=(lower, upper, response),
            kinds=(kinds[0], kinds[1], kinds[2]),
            rows=(lower_row, upper_row),
            clock=(float(block.unit), float(block.offset), math.ldexp(block.size, -DEPTH)),
            rounding=2 * math.ulp(block.end),
            starts=np.concatenate([[0.0], motion.anchor, region.values_at_start()]),
            has_z=len(motion.anchor) > 0,
            times=np.zeros((3, one)),
            strays=strays,
            nodes=nodes,
            pieces=np.zeros(nodes.shape[:2], np.int64),
            shifts=np.zeros((2, one)),
            steepness=np.zeros((2, one)),
            terms=np.zeros((0 if self._change is None else TERMS, one)),
            known=np.zeros((0 if self._change is None else 2**REMEMBERED_DEPTH + 1, TERMS)),
            pending=np.zeros(3, np.int64),
        )

    def __call__(
        self, queue: Queue, search: BlockSearch, batch: Batch, workspace: Workspace, work: int
    ) -> tuple[int, int]:
        """As `drain_moving`."""
        moving, corridor = self._moving, self._layout.corridor
        outcome = drain_moving(queue, search, batch, workspace, self._laws, self._change, corridor, moving, work)
        depth, _, n = moving.pending.tolist()
        for side, curve in enumerate(self._layout.corridor_curves):
            if n and moving.kinds[side] == CALLED:
                times, values = moving.times[: 3 if depth else 2, :n].ravel(), workspace.points[moving.rows[side]]
                for row, bound in zip((LOW, HIGH), self._region.call_curve(curve, times, values, depth), strict=True):
                    moving.strays[side, row : row + (2 if depth else 1), :n] = bound.reshape(-1, n)
        return outcome


@cache
def _no_table() -> Piecewise:
    return piecewise(np.array([0.0, 1.0]), np.zeros((1, 1)))
