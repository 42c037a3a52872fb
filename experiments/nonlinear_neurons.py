"""The exponential cell against Brian2, and the likelihood of a recorded spike train against a law for each interval."""

import math
from functools import partial
from importlib.resources import files
from itertools import pairwise

import numpy as np

import fpt
from boundaries import Sampled
from fpt import Estimate
from fpt.neuro import EIF, LIF, QIF
from tests.neuro.reference_cells import EXPONENTIAL, EXPONENTIAL_RATE, QUADRATIC, recording

from .measure import Table, best_time, bias, duration, times
from .neurons import DURATION, START, STEP, TRIALS, brian2_runs

REPEATS, _BRIAN2_REPEATS = 3, 2
_LAWS_TIMED = 40


def against_brian2() -> Table:
    table = Table(
        "The exponential cell against Brian2",
        f"{TRIALS:,} trials of {DURATION:g} s of an `EIF` (tau 20 ms, onset −50, sharpness 2, cut off at −30, reset "
        "−60, drive −55, sigma 6, refractory for 2 ms), on one thread, unless the row says otherwise. The `QIF` has "
        "tau 10 ms, sigma 1, and goes from −10 to 10. Brian2 uses its Cython target and Euler steps of 0.1 ms. Only "
        "its simulation loop is timed, but the whole call of `spike_trains` is. Rates are taken after "
        f"{START:g} s. Under a recording no exact rate is known, and Brian2's error is from ours.",
        ["input", "fpt, a spike", "its law's error", "rate error", "Brian2, a spike", "rate error", "speed-up"],
    )
    noise = partial(recording, duration=DURATION)
    correlated = EXPONENTIAL | {"drive": noise(-55, 6, 0.005)}
    irregular = EXPONENTIAL | {"drive": noise(-52, 8, 0.005, spacing=2e-4, kind="linear", is_even=False), "sigma": 3}
    quadratic = QUADRATIC | {"drive": noise(0, 2, 0.005, spacing=1e-3, kind="linear"), "sigma": 1, "refractory": 0}
    for title, model, arguments, n in [
        ("constant", "exponential", EXPONENTIAL, TRIALS),
        ("recorded at 10 kHz, correlated over 5 ms", "driven", correlated, TRIALS),
        ("recorded at 10 kHz, white", "driven", EXPONENTIAL | {"drive": noise(-55, 30, 0.0)}, TRIALS),
        ("correlated, 500 trials", "driven", correlated, 500),
        ("correlated, 100 trials", "driven", correlated, 100),
        ("5,000 irregular samples a second, sigma 3", "driven", irregular, TRIALS),
        ("a sinusoid of 20 Hz", "driven", EXPONENTIAL | {"drive": lambda t: -52 + 4 * np.sin(40 * np.pi * t)}, TRIALS),
        ("a `QIF`, recorded at 1 kHz", "quadratic", quadratic, TRIALS),
    ]:
        table.rows.append([title, *_compared(model, arguments, n)])
    return table


def _compared(model: str, arguments: dict, n: int) -> list[str]:
    cell, is_recorded = (QIF if model == "quadratic" else EIF)(**arguments), model != "exponential"
    values = cell.drive(np.arange(STEP / 2, DURATION, STEP)) if is_recorded else [cell.drive]
    theirs = brian2_runs([model], _BRIAN2_REPEATS, **arguments | {"drive": values[0]}, n=n, recording=values)
    trains = cell.spike_trains(DURATION, n, rng=0)
    ours = best_time(partial(cell.spike_trains, DURATION, n, rng=0), REPEATS) / trains.counts.sum()
    rate = trains.rate(START)
    exact = rate if is_recorded else Estimate(EXPONENTIAL_RATE, 0.0)
    row = [duration(ours), f"{trains.law_error:.0e}" if trains.law_error else "none is used"]
    row.append("" if is_recorded else bias(rate.value, rate.stderr, exact.value))
    if theirs is None:
        return [*row, "skipped: set FPT_BRIAN2_PYTHON", "", ""]
    seconds, spikes, value, stderr, _ = theirs[model]
    error = bias(value, math.hypot(stderr, exact.stderr), exact.value)
    return [*row, duration(seconds / spikes), error, times(seconds / spikes / ours)]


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
