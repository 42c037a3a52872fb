"""Spike trains against Brian2, and how their cost grows with the duration."""

import json
import math
import os
import subprocess
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from boundaries import Sampled
from fpt import Estimate
from fpt.neuro import LIF
from tests.neuro.stepped_neurons import extrapolated, siegert_rate

from .measure import Table, best_time, best_times, bias, duration, times

CELL = {"tau": 0.02, "threshold": 20.0, "reset": 10.0, "drive": 15.0, "sigma": 5.0, "refractory": 0.002}
FILTER, ADAPTATION = {"tau_syn": 0.005}, {"adaptation": 2.0, "tau_adaptation": 0.1}
STEP, TRIALS, DURATION, START = 1e-4, 4000, 2.0, 0.4
_BINS = round(DURATION / START)


def frozen_noise(length: float) -> Sampled:
    """White noise around the drive, held for 0.1 ms at a time, as Brian2's TimedArray holds it."""
    count = round(length / STEP)
    return Sampled(np.arange(count) * STEP, 15 + 30 * np.random.default_rng(0).standard_normal(count), "step")


def brian2_runs(models: list[str], repeats: int = 7, **arguments: object) -> dict[str, list] | None:
    """For each model: seconds, spikes, the rate, its error and the version. None if there is no Brian2."""
    python = Path(os.environ.get("FPT_BRIAN2_PYTHON", ".venv-brian2/bin/python"))
    if not python.exists():
        return None
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.npz"
        sizes = {"step": STEP, "n": TRIALS, "duration": DURATION, "start": START}
        np.savez(job, models=models, repeats=repeats, **sizes | arguments)
        script = Path(__file__).with_name("brian2_neurons.py")
        output = subprocess.run([python, script, job], check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def reference_rate(model: str, cell: LIF) -> Estimate:
    if model == "white":
        return Estimate(siegert_rate(**CELL), 0.0)
    counts = extrapolated(cell, DURATION, 2 * TRIALS, STEP, _BINS)
    # The first bin holds the onset. Counts in the others are nearly independent, or else negatively correlated.
    late = slice(1, _BINS)
    return Estimate(
        counts.value[late].sum() / (DURATION - START), math.hypot(*counts.stderr[late]) / (DURATION - START)
    )


def against_brian2() -> Table:
    models, recording = ["white", "frozen", "filtered", "adapting"], frozen_noise(DURATION).values
    theirs = brian2_runs(models, **CELL, **FILTER, **ADAPTATION, recording=recording)
    table = Table(
        "Spike trains against Brian2",
        f"{TRIALS:,} trials of {DURATION:g} s of a leaky cell (tau 20 ms, threshold 20, reset 10, drive 15, sigma 5, "
        f"refractory for 2 ms), on one thread. Brian2{' ' + theirs['white'][4] if theirs else ''} uses its Cython "
        "target and Euler steps of 0.1 ms. Only its simulation loop is timed, but the whole call of `spike_trains` is. "
        f"Rates are taken after {START:g} s. Their errors are from Siegert's formula for the first row, and otherwise "
        "from a separate stepped simulation extrapolated to step zero, whose sampling error is included.",
        ["model", "fpt, a spike", "rate error", "Brian2, a spike", "rate error", "speed-up"],
    )
    for model, title, changes in [
        ("white", "white noise", {}),
        ("frozen", "frozen-noise drive at 10 kHz", {"drive": frozen_noise(DURATION)}),
        ("filtered", "`tau_syn` = 5 ms", FILTER),
        ("adapting", "adaptation of 2, over 100 ms", ADAPTATION),
    ]:
        cell = LIF(**CELL | changes)
        trains, exact = cell.spike_trains(DURATION, TRIALS, rng=0), reference_rate(model, cell)
        ours = best_time(partial(cell.spike_trains, DURATION, TRIALS, rng=0)) / trains.counts.sum()
        rate = trains.rate(START)
        row = [title, duration(ours), bias(rate.value, math.hypot(rate.stderr, exact.stderr), exact.value)]
        if theirs is None:
            row += ["skipped: set FPT_BRIAN2_PYTHON", "", ""]
        else:
            seconds, spikes, value, stderr, _ = theirs[model]
            ratio, error = seconds / spikes / ours, bias(value, math.hypot(stderr, exact.stderr), exact.value)
            row += [duration(seconds / spikes), error, times(ratio)]
        table.rows.append(row)
    return table


def peak_memory(cell: LIF, length: float, n: int) -> tuple[int, int]:
    """The most bytes in use during a run, and its number of spikes."""
    tracemalloc.start()
    spikes = cell.spike_trains(length, n, rng=0).counts.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, spikes


def scaling() -> Table:
    table = Table(
        "Spike trains: ten times the duration",
        "The same cells for 10 s and for 100 s. Memory is the growth of the peak from one run to the other, for each "
        "added spike, not counting the recording itself.",
        ["model", "trials", "10 s", "100 s", "ratio", "bytes a spike"],
    )
    for title, changes, n in [
        ("white noise", {}, 2000),
        ("frozen-noise drive at 10 kHz", {"drive": frozen_noise(100.0)}, 400),
        ("`tau_syn` = 5 ms", FILTER, 400),
    ]:
        cell = LIF(**CELL | changes)
        (small, few), (large, many) = (peak_memory(cell, length, n) for length in (10.0, 100.0))
        short, long = best_times(*(partial(cell.spike_trains, length, n, rng=0) for length in (10, 100)))
        ratio = times(long / short)
        table.rows.append(
            [title, f"{n:,}", duration(short), duration(long), ratio, f"{(large - small) / (many - few):.0f}"]
        )
    return table


def tables() -> list[Table]:
    return [against_brian2(), scaling()]


if __name__ == "__main__":
    print(*tables(), sep="\n")
