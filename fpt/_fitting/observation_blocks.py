"""From the columns of a fit to the blocks of observations that one model serves."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._boundaries import Floats, brief, real_array
from .._engines.trials.outcomes import NO_RESPONSE
from .design import Design
from .families import ANY_FACE, Block, Family
from .observations import (
    Rows,
    censored_flags,
    entries_of,
    face_indices,
    numbers_of,
    require_equal_lengths,
    require_times,
)


def trial_blocks(columns: dict[str, Any], design: Design, family: Family, rows: Rows) -> list[Block]:
    """`columns` holds times, and faces and censored where they were given."""
    times = numbers_of(columns["times"], "times", rows)
    faces = entries_of(columns["faces"], "faces") if "faces" in columns else None
    is_censored = censored_flags(columns["censored"], rows) if "censored" in columns else np.zeros(len(times), bool)
    lengths = {"times": len(times), "faces": len(times if faces is None else faces), "censored": len(is_censored)}
    given = {name: length for name, length in lengths.items() if name in columns}
    require_equal_lengths(given | design.lengths, rows.noun)
    if not len(times):
        raise ValueError("there are no trials to fit: times is empty")
    require_times(times, is_censored, rows)
    if faces is not None:
        outcomes = face_indices(faces, family.face_names, ~is_censored, rows)
    elif family.no_go is not None and len(family.face_names) == 2:
        outcomes = np.full(len(times), 1 - family.no_go)
    else:
        outcomes = np.full(len(times), ANY_FACE)
    if family.no_go is not None:
        fault = f"the choice is {family.face_names[family.no_go]!r}, which no_go says is never seen"
        remedy = "Mark the trial in censored, with its deadline as the time."
        rows.refuse((outcomes == family.no_go) & ~is_censored, "faces", fault, remedy)
    outcomes = np.where(is_censored, NO_RESPONSE, outcomes).astype(np.int8)
    return [
        Block(
            call=call,
            rows=call.rows,
            starts=np.zeros(len(call.rows)),
            ends=times[call.rows],
            outcomes=outcomes[call.rows],
        )
        for call in design.calls(len(times), takes_arrays=family.takes_arrays)
    ]


def trains_of(times: Any) -> list[Floats]:
    """One train or several, as a list of increasing vectors."""
    if not isinstance(times, Iterable) or isinstance(times, str | dict) or hasattr(times, "columns"):
        raise TypeError(f"for a cell, times must be an array of spike times or a list of them, got {brief(times)}")
    entries = list(times)
    if not any(np.ndim(entry) for entry in entries[:1]):
        return [_train(times if hasattr(times, "dtype") else entries, Rows.of(times))]
    return [_train(train, Rows.of(train, noun=f"train {index}, spike")) for index, train in enumerate(entries)]


def _train(spikes: Any, rows: Rows) -> Floats:
    times = numbers_of(spikes, "times", rows)
    rows.refuse(~np.isfinite(times), "times", "the spike time is missing or infinite", "Leave it out.")
    rows.refuse(times < 0, "times", "the spike time {} is negative", "Count from the start of the recording.", times)
    remedy = (
        "Pass increasing spike times, and several trains as a list. For intervals, pass np.cumsum([0, *intervals])."
    )
    is_early = np.diff(times, prepend=-math.inf) <= 0
    rows.refuse(is_early, "times", "the spike at {} is not later than the one before", remedy, times)
    return times


def recorded_durations(duration: Any, trains: list[Floats], rows: Rows) -> Floats | None:
    """The end of each train's recording, from one number or one for each."""
    if duration is None:
        return None
    durations = real_array(duration, "duration")
    if durations.shape not in ((), (len(trains),)) or not np.isfinite(durations).all():
        raise ValueError(f"duration must be a finite number, or one for each train, got {brief(duration)}")
    lasts = np.array([train.max(initial=0.0) for train in trains])
    rows.refuse(lasts > durations, "duration", "a spike at {} comes after the duration", "Lengthen it.", lasts)
    return np.broadcast_to(durations, len(trains)).copy()


def interval_blocks(trains: list[Floats], durations: Floats | None, design: Design) -> list[Block]:
    """The intervals between spikes and, if the durations are known, the open one after the last spike of each train."""
    require_equal_lengths({"times": len(trains)} | design.lengths, "train")
    if not any(len(train) > 1 for train in trains):
        raise ValueError("there are no intervals to fit: no train in times has two spikes")
    blocks = []
    for call in design.calls(len(trains), takes_arrays=False):
        rows = np.repeat(call.rows, [len(trains[row]) for row in call.rows])
        starts = np.concatenate([trains[row] for row in call.rows])
        is_last = np.diff(rows, append=-1) != 0
        ends = np.where(is_last, starts if durations is None else durations[rows], np.roll(starts, -1))
        kept = ends > starts
        if kept.any():
            outcomes = np.where(is_last, NO_RESPONSE, 0)[kept]
            blocks.append(Block(call=call, rows=rows[kept], starts=starts[kept], ends=ends[kept], outcomes=outcomes))
    return blocks
