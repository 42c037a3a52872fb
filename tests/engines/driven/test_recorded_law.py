"""The law of a passage under a recording, against laws that other solvers give."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpt
from boundaries import Sampled
from fpt._engines.driven import recorded_law as solver
from fpt._engines.driven.input_pieces import pieces_of
from fpt._engines.driven.survival_walk import cross, new_walkers, windows
from fpt.neuro import EIF, LIF, PIF, QIF

from ...neuro.reference_cells import EXPONENTIAL, QUADRATIC, recording

MANY = 10**6  # Trains, for which any law is worth solving.


def law_of(cell, duration):
    return solver.recorded_law(cell._cells[0].driven_process(), 0.0, duration, MANY, lambda: None)


def passages(law, starts):
    """For paths from these starts: when each ends or the run does, and the survival that the law gives it there."""
    walkers = new_walkers(7, range(len(starts)), starts, math.inf, law.table.order)
    ends = np.full(len(starts), law.pieces.edges[-1])
    for window in windows(law.table, law.pieces):
        for events in cross(walkers, window):
            ends[events["row"]] = events["time"]
    return ends, np.where(walkers.records["events"], walkers.records["uniform"], walkers.states[:, 0])


def steady_error(cell, spacing, duration):
    """Under a constant recording: the greatest error of a survival, and its estimate."""
    times = np.arange(0, duration, spacing)
    arguments = {name: value for name, value in vars(cell).items() if name[0] != "_"}
    law = law_of(type(cell)(**arguments | {"drive": Sampled(times, np.full(len(times), cell.drive), "step")}), duration)
    if law is None:
        return None
    starts = np.linspace(0, 0.9 * duration, 3001)
    ends, survivals = passages(law, starts)
    return np.abs(cell.interval_law().sf(ends - starts + cell.refractory) - survivals).max(), law.error


@pytest.mark.parametrize(
    "cell",
    [
        EIF(**EXPONENTIAL),
        EIF(**EXPONENTIAL | {"threshold": math.inf, "drive": -45, "sigma": 3}),
        QIF(**QUADRATIC),
        PIF(0.02, 1, 0, drive=-0.2, sigma=0.8, floor=0),
    ],
    ids=["eif", "no cut", "qif", "floor"],
)
def test_a_constant_recording_has_the_law_of_the_interval(cell):
    error, estimate = steady_error(cell, 1e-3, 0.5)
    assert error <= estimate <= solver.LARGEST_ERROR


@pytest.mark.parametrize("kind", ["step", "linear"])
@pytest.mark.parametrize("is_even", [True, False], ids=["even", "irregular"])
def test_a_linear_cell_has_the_law_of_the_integral_equation(kind, is_even):
    drive = recording(20, 12, 0.0, spacing=5e-4, duration=0.06, kind=kind, is_even=is_even)
    law = law_of(LIF(0.02, 20, 10, drive, sigma=4, floor=-200), 0.06)
    for start in (0.0, 0.01234):
        ends, survivals = passages(law, np.full(1000, start))
        knots = np.append(start, drive.times[drive.times > start])
        process = fpt.GaussMarkov(-50, 4 / math.sqrt(0.02), Sampled(knots - start, 50 * drive(knots), kind), x0=10)
        exact = fpt.passage_law(process, 20, 0.059 - start)
        errors = (exact.sf(np.minimum(ends, 0.059) - start) - survivals)[ends < 0.059]
        assert len(errors) > 300
        assert np.abs(errors).max() <= law.error <= solver.LARGEST_ERROR


@pytest.mark.parametrize(
    "drive",
    [lambda t: 20 + 8 * np.sin(300 * t), lambda t: 16 + 10 * (np.sin(200 * t) > 0), lambda t: 15 + 60 * np.sqrt(t)],
    ids=["sine", "square wave", "root"],
)
def test_a_callable_drive_has_the_law_of_the_integral_equation(drive):
    law, start = law_of(LIF(0.02, 20, 10, drive, sigma=4, floor=-200), 0.06), 0.00234
    ends, survivals = passages(law, np.full(1000, start))
    process = fpt.GaussMarkov(-50, 4 / math.sqrt(0.02), lambda t: 50 * drive(t + start), x0=10)
    is_early = ends < 0.059
    errors = fpt.passage_law(process, 20, 0.06 - start).sf(ends[is_early] - start) - survivals[is_early]
    assert len(errors) > 300
    assert np.abs(errors).max() <= law.error <= solver.LARGEST_ERROR


def test_laws_that_are_too_coarse_are_refused(monkeypatch):
    coarse = [each._replace(degree=4 + k) for k, each in enumerate(solver._RESOLUTIONS[:2])]
    monkeypatch.setattr(solver, "_RESOLUTIONS", coarse)
    assert law_of(EIF(**EXPONENTIAL | {"drive": recording(-50, 6, 0.005, duration=0.2)}), 0.2) is None


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    gaps=st.lists(st.floats(0.01, 2), min_size=1, max_size=6),
    lead=st.floats(0, 0.99),
    share=st.floats(0.01, 1),
    longest=st.floats(0.05, 3),
    kind=st.sampled_from(["step", "linear"]),
)
def test_the_pieces_are_the_recording(gaps, lead, share, longest, kind):
    times = np.cumsum([0, *gaps]) - lead * sum(gaps)
    source, duration = Sampled(times, np.cos(7 * times), kind), share * times[-1] * (1 if kind == "linear" else 3)
    pieces = pieces_of(source, duration).cut(longest)
    assert pieces.edges[0] <= 0 < duration <= pieces.edges[-1]
    assert 0 < pieces.lengths.min() <= pieces.lengths.max() <= longest * (1 + 1e-12)
    inside = pieces.edges[:-1] + 0.75 * pieces.lengths
    is_run = (inside >= 0) & (inside <= duration)
    assert (pieces.means + 0.5 * pieces.tilts)[is_run] == pytest.approx(source(inside[is_run]), abs=1e-9)
