"""From a thousand paths to a billion: start-up, fitting loops, threads and memory."""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from numba.core import event

import fpt
from boundaries import Between

from .measure import Table, best_time, best_times, duration, times

OU_LEVEL = "fpt.OrnsteinUhlenbeck(1.0, 1.0), 1.0, 4.0"
OU_LEVEL_CDF_AT_2 = 0.4151566518690401
CALLS = 200

# Each takes a factor near 1 that changes every parameter, and gives the arguments of `first_passage`.
Family = Callable[[float], tuple[Any, Any, float]]


def ou_level(factor: float) -> tuple[Any, Any, float]:
    return fpt.OrnsteinUhlenbeck(factor, 1 / factor), factor, 4.0


def corridor(factor: float) -> tuple[Any, Any, float]:
    return fpt.Wiener(0.5 * factor, factor), Between(-factor, 1.5 * factor), math.inf


def leaky_collapsing(factor: float) -> tuple[Any, Any, float]:
    bounds = Between(lambda t: -0.8 * np.exp(-0.8 * factor * t), lambda t: 0.8 * np.exp(-0.8 * factor * t))
    return fpt.GaussMarkov(-10 * factor, factor, 1.2 * factor), bounds, 8.0


def tables() -> list[Table]:
    return [start_up(), fitting_loop(), threads(), memory()]


def start_up() -> Table:
    table = Table(
        "Start-up",
        "A whole Python process that imports the package and solves 1,000 paths of `ou_level`. The first time, numba's "
        "cache is empty. The baseline only imports NumPy and numba.",
        ["process", "time", "against the baseline"],
    )
    solve = f"import fpt; fpt.first_passage({OU_LEVEL}, 1000).cdf(2.0)"
    baseline = best_time(partial(python, "import numpy, numba"))
    with tempfile.TemporaryDirectory() as cache:
        for name, repeats in [("the first time", 1), ("with a warm cache", 3)]:
            seconds = best_time(partial(python, solve, NUMBA_CACHE_DIR=cache), repeats)
            table.rows.append([name, duration(seconds), times(seconds / baseline)])
    return table


def fitting_loop() -> Table:
    table = Table(
        "Fitting loops",
        f"One thread. Each of {CALLS} calls builds a process and a boundary with new parameters, solves 1,000 paths "
        "and takes one value of the CDF. The baseline is 10,000 paths of a run of two million.",
        ["problem", "a call", "baseline", "ratio", "compilations"],
    )
    for family in (ou_level, corridor, leaky_collapsing):
        fpt.first_passage(*family(1.0), 1000)
        long_run = partial(fpt.first_passage, *family(1.0), CALLS * 10_000, rng=0)
        with event.install_recorder("numba:compile") as recorder:
            call, baseline = (seconds / CALLS for seconds in best_times(partial(fit, family), long_run))
        compilations = sum(happening.is_start for _, happening in recorder.buffer)
        figures = duration(call), duration(baseline), times(call / baseline)
        table.rows.append([f"`{family.__name__}`", *figures, str(compilations)])
    return table


def fit(family: Family) -> None:
    for seed, factor in enumerate(np.linspace(0.9, 1.1, CALLS)):
        fpt.first_passage(*family(factor), 1000, rng=seed).cdf(1.0)


def threads() -> Table:
    table = Table(
        "Two threads",
        "`ou_level`, with `n_jobs=2` against `n_jobs=1`.",
        ["run", "one thread", "two threads", "speed-up"],
    )
    problem = ou_level(1.0)
    for name, run in {
        "ten million paths": partial(fpt.first_passage, *problem, 10**7),
        "a summary of ten million": partial(fpt.summarize, *problem, 10**7, times=[2.0]),
        '300,000 paths by "bisect", tol 1e-6': partial(fpt.first_passage, *problem, 300_000, method="bisect", tol=1e-6),
    }.items():
        if joblib.cpu_count() < 2:
            table.rows.append([name, "skipped: one core", "", ""])
            continue
        run(n_jobs=2)
        one, two = best_times(*(partial(run, rng=0, n_jobs=n_jobs) for n_jobs in (1, 2)))
        table.rows.append([name, duration(one), duration(two), times(one / two)])
    return table


# Linux's getrusage would report the peak of the parent process if that is higher.
MEASURED = """
import pathlib, resource, time, fpt
start = time.perf_counter()
result = fpt.{call}
estimate, seconds = result.cdf(2.0), time.perf_counter() - start
names = ("times", "states", "faces", "brackets") if isinstance(result, fpt.Passages) else ()
outputs = sum(getattr(result, name).nbytes for name in names)
status = pathlib.Path("/proc/self/status")
if status.exists():
    peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / 1e6, outputs / 1e6, seconds, estimate.value, estimate.stderr)
"""


def memory() -> Table:
    table = Table(
        "Memory",
        "The peak resident size of a whole process that solves `ou_level` on two threads, with a warm cache. The "
        "outputs are the times, states, faces and brackets. Errors "
        "are absolute here.",
        ["run", "time", "error of P(T ≤ 2)", "outputs", "peak"],
    )
    python(f"import fpt; [fpt.first_passage({OU_LEVEL}, method=method) for method in ('bridge', 'bisect')]")
    for name, solver, options in [
        ("a million paths", "first_passage", "10**6"),
        ("ten million paths", "first_passage", "10**7"),
        ('a million paths by "bisect"', "first_passage", "10**6, method='bisect'"),
        ("a summary of a billion paths", "summarize", "10**9, times=[1, 2]"),
    ]:
        script = MEASURED.format(call=f"{solver}({OU_LEVEL}, {options}, rng=0, n_jobs=2)")
        peak, outputs, seconds, value, stderr = map(float, python(script).split())
        sizes = f"{outputs:,.0f} MB", f"{peak:,.0f} MB"
        error = f"{value - OU_LEVEL_CDF_AT_2:+.6f} ± {stderr:.6f}"
        table.rows.append([name, duration(seconds), error, *sizes])
    return table


def python(script: str, **environment: str) -> str:
    """What a script prints in a process of its own."""
    command, root = [sys.executable, "-c", script], Path(__file__).parents[1]
    return subprocess.check_output(command, cwd=root, env=os.environ | environment, text=True)
