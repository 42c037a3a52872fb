"""Trains of passages under one input, drawn from the law of the next passage, which all trains share.

The law is solved at finer and finer resolutions. Probes with the same starts and uniform numbers are drawn from each,
and a law is accepted once they agree with those of a coarser one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._tables.probing import spread_shares
from ..events.follow import EventBudget, times_by_row
from .driven_process import DrivenProcess
from .driven_scales import Scales, edges_of, scales_under
from .input_pieces import Pieces, ever_finer_pieces
from .piece_table import PieceTable, piece_table
from .reduced_model import EARLY_CHANCE, full_model, reduced_model
from .survival_walk import LEAST_ORDER, cross, new_walkers, windows


class _Resolution(NamedTuple):
    """Of the elements, of the reduced model, and of the pieces. `piece` and `instant` are shares of the time scale."""

    degree: int
    width: float
    instant: float
    importance: float
    piece: float
    points: int
    tolerance: float


# Each differs from the one before in every approximation, or else their difference would not show its error.
_RESOLUTIONS = (
    _Resolution(degree=8, width=1.5, instant=1e-4, importance=6e-9, piece=0.3, points=7, tolerance=1e-8),
    _Resolution(degree=9, width=1.4, instant=2e-5, importance=1e-9, piece=0.3, points=9, tolerance=1e-9),
    _Resolution(degree=10, width=1.2, instant=5e-6, importance=2e-10, piece=0.2, points=8, tolerance=2e-10),
    _Resolution(degree=10, width=0.9, instant=1e-6, importance=5e-11, piece=0.1, points=9, tolerance=5e-11),
    _Resolution(degree=11, width=0.7, instant=5e-7, importance=1e-11, piece=0.05, points=8, tolerance=1e-11),
)
LARGEST_ERROR = 1e-5  # In any probability of the next passage.
MOST_NODES, MOST_PIECES = 512, 2**25
_BEND = 3e-4  # As a share of sigma: by how much a callable drive may leave its first straight lines.
_MORE_COORDINATES = 2  # Two models with the same number of them would share the error of truncation.
_MOST_HALVINGS = 4  # Of pieces that are too long for their table.
_DRIVES_PROBED = 2048
_FEWEST_PROBES, _MOST_PROBES, _PIECES_A_PROBE = 1024, 8192, 16
# Rough costs, in multiplications of matrices: of the snapshots for a cubed node, and of a piece for a cubed order.
_WORK_OF_SNAPSHOTS, _WORK_OF_A_PIECE = 400.0, 3.0
_LEAST_WORK_OF_SNAPSHOTS = 2e8
_THINNING_AT_FIRST, _THINNING_A_SAMPLE, _THINNING_A_STEP = 3e8, 500.0, 2e4  # The last two are for each train.


@dataclass(frozen=True)
class RecordedLaw:
    """`error` is an estimate for any probability of the next passage, from any start."""

    table: PieceTable
    pieces: Pieces
    duration: float
    dead_time: float
    error: float

    def trains(self, key: int, indices: range, *, max_events: float, check: Callable[[], None]) -> tuple[Floats, Ints]:
        """The times of these trains in a row, and how many each has. A train depends on the key and its index alone."""
        walkers = new_walkers(key, indices, 0.0, self.dead_time, self.table.order)
        budget = EventBudget(max_events, self.duration)
        chunks: list[tuple[Ints, Floats]] = []
        counts = np.zeros(len(indices), np.int64)
        for window in windows(self.table, self.pieces):
            earlier = len(chunks)
            for events in cross(walkers, window):
                check()
                is_kept = events["time"] <= self.duration
                chunks.append((events["row"][is_kept], events["time"][is_kept]))
                np.add.at(counts, chunks[-1][0], 1)
            if len(times := np.concatenate([times for _, times in chunks[earlier:]])):
                budget.add(times, np.broadcast_to(window.edges[-1], len(indices)))
        return times_by_row(chunks, counts), counts


class _Probes(NamedTuple):
    """When each ended, or NaN; the density there; and its survival at its end or at that of the recording."""

    times: Floats
    densities: Floats
    survivals: Floats


def recorded_law(
    process: DrivenProcess, dead_time: float, duration: float, n: int, check: Callable[[], None]
) -> RecordedLaw | None:
    """Sigma is a positive constant.

    None if the law is out of reach, or if thinning is likely to take less work for n trains.
    """
    inputs = ever_finer_pieces(process.drive, duration, _BEND * float(process.sigma.source))
    coarser: list[_Probes] = []
    starts, work, least_order = np.empty(0), 0.0, LEAST_ORDER
    with np.errstate(all="ignore"):  # A model that is not stable overflows, and then agrees with none.
        for resolution, whole in zip(_RESOLUTIONS, inputs, strict=False):
            if not len(starts):
                count = min(max(len(whole.means) // _PIECES_A_PROBE, _FEWEST_PROBES), _MOST_PROBES)
                starts = np.sort(duration * spread_shares(count))
            scales = _scales(process, whole, duration, resolution)
            step, nodes = scales.step * process.time_unit, resolution.degree * scales.ranks[-1] / resolution.width
            rival = _THINNING_AT_FIRST + n * (
                _THINNING_A_SAMPLE * len(whole.means) + _THINNING_A_STEP * duration / step
            )
            snapshots = _LEAST_WORK_OF_SNAPSHOTS + _WORK_OF_SNAPSHOTS * nodes**3
            needed = snapshots + _work_of_a_pass(whole.divisions(resolution.piece * step).sum(), LEAST_ORDER)
            # The first is of no use without the second.
            if not (nodes <= MOST_NODES and max(work, needed) + needed <= rival):
                return None
            work += snapshots
            check()
            if (tabled := _tabled(process, whole, scales, resolution, least_order, rival - work)) is None:
                continue
            work += _work_of_a_pass(len(tabled[1].means), tabled[0].order)
            least_order = tabled[0].order + _MORE_COORDINATES
            probes = _probed(*tabled, starts, check)
            error = min((_difference(probes, other) for other in coarser), default=math.inf) + EARLY_CHANCE
            if error <= LARGEST_ERROR:
                return RecordedLaw(
                    table=tabled[0], pieces=tabled[1], duration=duration, dead_time=dead_time, error=error
                )
            coarser.append(probes)
    return None


def _work_of_a_pass(pieces: float, order: int) -> float:
    return _WORK_OF_A_PIECE * pieces * order**3 if pieces <= MOST_PIECES else math.inf


def _scales(process: DrivenProcess, pieces: Pieces, duration: float, resolution: _Resolution) -> Scales:
    probed = np.searchsorted(pieces.edges, duration * spread_shares(_DRIVES_PROBED), "right") - 1
    drives, sigma = np.append(pieces.means[probed], pieces.extremes), float(process.sigma.source)
    gap, longest = process.level - process.start, duration / process.time_unit
    speed = float(process.state_drift(np.array([process.slowest]))[0] + drives.mean())
    usual = 1 / (max(speed, 0.0) / gap + (sigma / gap) ** 2 + 1 / longest)
    return scales_under(
        process, drives, np.array([sigma]), np.array([usual, usual, longest]), instant=resolution.instant
    )


def _tabled(
    process: DrivenProcess, whole: Pieces, scales: Scales, resolution: _Resolution, least_order: int, most_work: float
) -> tuple[PieceTable, Pieces] | None:
    edges, start = edges_of(scales, process.start, resolution.width, math.inf)
    full = full_model(process, scales, edges, start, resolution.degree)
    longest = min(resolution.piece * full.step, float(whole.lengths.max()))
    try:
        model = reduced_model(full, whole.cut(longest), resolution.importance, least_order)
    except np.linalg.LinAlgError:
        return None
    if model is None:
        return None
    longest = min(longest, model.least_time)  # A path cannot end in the piece in which it starts.
    for _ in range(_MOST_HALVINGS):
        if _work_of_a_pass(whole.divisions(longest).sum(), len(model.start)) > most_work:
            break
        pieces = whole.cut(longest)
        table = piece_table(model, pieces, resolution.points, resolution.tolerance)
        if table is not None:
            return table, pieces
        longest /= 2
    return None


def _probed(table: PieceTable, pieces: Pieces, starts: Floats, check: Callable[[], None]) -> _Probes:
    """Their key is fixed, so that the choice of a law does not depend on the trains' random numbers."""
    walkers = new_walkers(0, range(-len(starts), 0), starts, math.inf, table.order)
    times = np.full(len(starts), np.nan)
    for window in windows(table, pieces):
        for events in cross(walkers, window):
            check()
            times[events["row"]] = events["time"]
    survivals = np.where(np.isnan(times), walkers.states[:, 0], walkers.records["uniform"])
    return _Probes(times=times, densities=walkers.records["density"], survivals=survivals)


def _difference(one: _Probes, other: _Probes) -> float:
    """The greatest between the survivals of two laws, at the times at which the probes ended."""
    densities = np.minimum(np.abs(one.densities), np.abs(other.densities))
    in_time = np.abs(one.times - other.times) * densities
    differences = np.where(np.isnan(one.times + other.times), np.abs(one.survivals - other.survivals), in_time)
    return float(np.nan_to_num(differences, nan=math.inf, posinf=math.inf).max())
