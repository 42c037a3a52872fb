"""The exponential cell against Brian2, and the likelihood of a recorded spike train against a law for each interval."""

import math
from functools import partial
from importlib.resources import files
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

import fpt
from boundaries import Sampled
from fpt import Estimate
from fpt.neuro import EIF, LIF
from tests.neuro.reference_cells import EXPONENTIAL, EXPONENTIAL_RATE

from .measure import Table, best_time, bias, duration, times
from .neurons import DURATION, START, STEP, TRIALS, brian2_runs

REPEATS = 3
_LAWS_TIMED = 40


def recording(deviation: float, memory: float) -> Sampled:
    """Noise around the drive with this correlation time, held for 0.1 ms at a time."""
    count, decay = round(DURATION / STEP), math.exp(-STEP / memory) if memory else 0.0
    noise = lfilter([math.sqrt(1 - decay**2)], [1, -decay], np.random.default_rng(0).standard_normal(count))
    return Sampled(np.arange(count) * STEP, EXPONENTIAL["drive"] + deviation * noise, "step")


def against_brian2() -> Table:
    table = Table(
        "The exponential cell against Brian2",
        f"{TRIALS:,} trials of {DURATION:g} s of an `EIF` (tau 20 ms, onset −50, sharpness 2, cut off at −30, reset "
        "−60, drive −55, sigma 6, refractory for 2 ms), on one thread. Brian2 uses its Cython target and Euler steps "
        "of 0.1 ms. Only its simulation loop is timed, but the whole call of `spike_trains` is. Rates are taken after "
        f"{START:g} s. Under a recording no exact rate is known, and Brian2's error is from ours.",
        ["input", "fpt, a spike", "rate error", "Brian2, a spike", "rate error", "speed-up"],
    )
    for title, drive in [
        ("constant", None),
        ("recorded at 10 kHz, correlated over 5 ms", recording(6.0, 0.005)),
        ("recorded at 10 kHz, white", recording(30.0, 0.0)),
    ]:
        cell, model = EIF(**EXPONENTIAL | ({"drive": drive} if drive else {})), "driven" if drive else "exponential"
        theirs = brian2_runs([model], REPEATS, **EXPONENTIAL, recording=drive.values if drive else [0.0])
        trains = cell.spike_trains(DURATION, TRIALS, rng=0)
        ours = best_time(partial(cell.spike_trains, DURATION, TRIALS, rng=0), REPEATS) / trains.counts.sum()
        rate = trains.rate(START)
        exact = rate if drive else Estimate(EXPONENTIAL_RATE, 0.0)
        row = [title, duration(ours), "" if drive else bias(rate.value, rate.stderr, exact.value)]
        if theirs is None:
            row += ["skipped: set FPT_BRIAN2_PYTHON", "", ""]
        else:
            seconds, spikes, value, stderr, _ = theirs[model]
            error = bias(value, math.hypot(stderr, exact.stderr), exact.value)
            row += [duration(seconds / spikes), error, times(seconds / spikes / ours)]
        table.rows.append(row)
    return table


def driven_likelihood() -> Table:
    data = files("nitime") / "data"
    stimulus, spikes = (np.loadtxt(data / f"grasshopper_{name}1.txt") for name in ("stimulus", "spike_times"))
    knots, drives, spikes = stimulus[:, 0] / 1000, 1.136 + 1.55 * stimulus[:, 1], spikes / 1000
    cell = LIF(tau=10, threshold=1, reset=0, drive=Sampled(knots, drives), sigma=0.483)
    solve = partial(cell._interval_likelihood, spikes[:-1], spikes[1:], np.zeros(len(spikes) - 1, bool))

    def by_laws() -> list[float]:
        logs = []
        for start, end in pairwise(spikes[: _LAWS_TIMED + 1]):
            own = np.append(start, knots[(knots > start + 1e-9) & (knots < end + 1)])
            drift = Sampled(own - start, cell.drive(own) / cell.tau)
            process = fpt.GaussMarkov(-1 / cell.tau, cell.sigma / math.sqrt(cell.tau), drift)
            logs.append(fpt.passage_law(process, 1.0, end - start).logpdf(end - start))
        return logs

    exact, mesh = by_laws(), solve(1e-8, None)[2]
    rival = best_time(by_laws, 1) * (spikes[-1] - spikes[0]) / (spikes[_LAWS_TIMED] - spikes[0])
    table = Table(
        "The likelihood of a spike train under a stimulus",
        f"A leaky cell, and the {len(spikes) - 1} intervals of a grasshopper's receptor under {len(knots):,} samples "
        "of sound (Rokem et al. 2006, from nitime), as `fpt.fit` evaluates them. The error is the root mean square in "
        f"the logarithm of a density, from `passage_law` on the first {_LAWS_TIMED} intervals. The time of that is "
        "scaled to the whole train.",
        ["use", "time", "error", "speed-up over a law for each"],
    )
    for title, arguments in [("search", (1e-5, None)), ("differences", (1e-8, mesh)), ("refinement", (1e-8, None))]:
        error = math.sqrt(np.mean((solve(*arguments)[0][:_LAWS_TIMED] - exact) ** 2))
        seconds = best_time(partial(solve, *arguments), REPEATS)
        table.rows.append([title, duration(seconds), f"{error:.0e}", times(rival / seconds)])
    return table


def tables() -> list[Table]:
    return [against_brian2(), driven_likelihood()]


if __name__ == "__main__":
    print(*tables(), sep="\n")
