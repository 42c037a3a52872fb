"""New data from a fitted model, laid out as the data that it was fitted to."""

import math
from typing import Any

import numpy as np

from .._engines.trials.outcomes import NO_RESPONSE
from .._results.merging import pooled_effort
from .._results.passages import Passages
from .._sampling.seeds import seed_of
from .._solve import first_passage
from ..neuro._trains import SpikeTrains
from .families import Cells, Decisions
from .study import Study


def replicate(study: Study, n: int, seed: int) -> Any:
    """n new trials or trains for each of the data, in their order."""
    generator = np.random.default_rng(seed)
    seeds = [seed_of(generator) for _ in study.calls]
    rows = np.concatenate([call.rows for call in study.calls])
    order = np.argsort(np.repeat(rows, n), kind="stable")
    if isinstance(study.family, Cells):
        trains = _trains(study, n, seeds, order)
        return SpikeTrains._with(**vars(trains) | {"seed": seed})
    horizon = _deadline(study)
    parts = []
    for call, own_seed in zip(study.calls, seeds, strict=True):
        model, count = study.model(call), n * len(call.rows)
        if isinstance(study.family, Decisions):
            parts.append(model.simulate(n if model._trial_count else count, own_seed, horizon=horizon))
        else:
            parts.append(first_passage(model[0], model[1], horizon, count, rng=own_seed))
    columns = {name: values[order] for name, values in Passages._pooled(parts).items()}
    tol = max(part.tol for part in parts)
    # The note keeps it from merging with a sample of the first condition alone.
    return parts[0]._changed("the fit", **columns, **pooled_effort(parts), tol=tol, seed=seed, _region=None)


def _deadline(study: Study) -> float:
    """The one at which every censored trial ended, if no response is later. Otherwise none is known."""
    deadlines = np.unique(np.concatenate([block.ends[block.outcomes == NO_RESPONSE] for block in study.blocks]))
    last = max(block.ends.max() for block in study.blocks)
    return float(last) if deadlines.tolist() == [last] else math.inf


def _trains(study: Study, n: int, seeds: list[int], order: np.ndarray) -> SpikeTrains:
    """They last as long as the longest recording or, if the stimulus of some condition does not, as all stimuli do."""
    ends = [
        block.ends.max() if study.durations is None else study.durations[block.rows].max() for block in study.blocks
    ]

    def draw(duration: float) -> list[SpikeTrains]:
        calls = zip(study.calls, seeds, strict=True)
        return [study.model(call).spike_trains(duration, n * len(call.rows), seed) for call, seed in calls]

    try:
        parts = draw(max(ends))
    except ValueError:
        parts = draw(min(ends))
    if len(parts) == 1:
        return parts[0]
    # Trains of different conditions do not share their statistics, so each row of the data counts as a cell.
    trains = [train for part in parts for train in part]
    traits = [part._traits[0] for part in parts for _ in range(len(part))]
    return SpikeTrains._with(
        duration=parts[0].duration,
        n=n,
        cells=len(order) // n,
        seed=parts[0].seed,
        law_error=max(part.law_error for part in parts),
        _times=np.concatenate([trains[index] for index in order]),
        _offsets=np.cumsum([0, *(len(trains[index]) for index in order)]),
        _sequels=np.concatenate([part._sequels for part in parts])[order],
        _traits=tuple(traits[index] for index in order[::n]),
    )
