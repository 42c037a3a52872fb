"""The bisection on whole families of problems, against the first release."""

import io
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fpt
from boundaries import Between, Box, Holder

RELEASE = "d6bea23"
_ROOT = Path(__file__).parents[1]
_ROUNDS = 5


class Case(NamedTuple):
    """`tol` is the default where it is None."""

    family: str
    process: Any
    boundary: Any
    horizon: float
    n: int = 16_384
    tol: float | None = None


def _collapsing(t: Any) -> Any:
    return 0.8 * np.exp(-0.8 * t)


def _wave(t: Any) -> Any:
    return 1 + 0.3 * np.sin(3 * t)


_OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)
# fmt: off
CASES = {
    "ou_level": Case("constant", _OU, 1.0, 4.0, n=65_536, tol=1e-6),
    "corridor": Case("constant", fpt.Wiener(0.5), Between(-1, 1.5), math.inf, n=65_536, tol=1e-6),
    "leaky_collapsing": Case("moving levels", fpt.GaussMarkov(-10.0, 1.0, 1.2),
                             Between(lambda t: -_collapsing(t), _collapsing), 8.0),
    "waving_level": Case("moving levels", fpt.Wiener(), _wave, 2.0),
    "ou_sine": Case("drift that depends on time",
                    fpt.GaussMarkov(-2.0, 0.7, lambda t: 1 + 0.8 * np.sin(2 * np.pi * t)), 1.0, 2.0),
    "waving_coefficients": Case("alpha and sigma that depend on time",
                                fpt.GaussMarkov(lambda t: -1 - 0.5 * np.sin(t), _wave), 1.0, 4.0, n=8192),
    "growing_noise": Case("alpha and sigma that depend on time",
                          fpt.GaussMarkov(lambda t: -1 / (1 + t), lambda t: np.sqrt(1 + t), 0.3),
                          Between(-1, lambda t: 1.5 - 0.1 * t), 4.0, n=8192),
    "cusp_holder": Case("`Holder`, exponent ½", fpt.Wiener(),
                        Holder(lambda t: 0.8 + 0.6 * np.abs(t - 0.4) ** 0.5, 0.5, 0.6), 1.0),
    "many_cusps": Case("`Holder`, exponent ½", _OU,
                       Holder(lambda t: 1 + 0.3 * np.sqrt(np.abs(np.sin(5 * t))), 0.5, 0.7), 2.0),
    "ou_box": Case("two dimensions", fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=[0, 0]), Box([-1, -1], [1, 1]), 20.0, n=8192),
}
# fmt: on


def _answer_requests() -> None:
    """Solve each case that is named on the standard input, and print the CPU time and the midpoints of a path."""
    for line in sys.stdin:
        case, start = CASES[line.strip()], time.process_time()
        result = fpt.first_passage(
            case.process, case.boundary, case.horizon, case.n, tol=case.tol, method="bisect", rng=1, n_jobs=1
        )
        print((time.process_time() - start) / case.n, result.work / case.n, flush=True)


def _solver(stack: ExitStack, tree: Path) -> Callable[[str], tuple[float, float]]:
    """Runs this file in a process of its own, with the packages of another tree."""
    command, environment = [sys.executable, "-P", __file__], os.environ | {"PYTHONPATH": str(tree)}
    process = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    stack.enter_context(process)

    def solve(name: str) -> tuple[float, float]:
        print(name, file=process.stdin, flush=True)
        seconds, midpoints = map(float, process.stdout.readline().split())
        return seconds, midpoints

    return solve


def _check_out_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def against(release: Path) -> Any:
    """The table, with the release in this folder."""
    from .measure import Table, duration, times  # The other processes run this file outside its package.

    table = Table(
        "The bisection, against the first release",
        f'CPU time a path with `method="bisect"`, for this tree and for commit {RELEASE}, which take turns. The '
        "constant problems have tol 1e-6, and the others the default. They are defined in `experiments/dichotomy.py`.",
        ["family", "problem", "release", "its midpoints", "now", "its midpoints", "ratio"],
    )
    with ExitStack() as stack:
        solvers = [_solver(stack, tree) for tree in (release, _ROOT)]
        for name, case in CASES.items():
            rounds = [[solve(name) for solve in solvers] for _ in range(_ROUNDS)]
            (before, drawn_before), (now, drawn_now) = map(min, zip(*rounds, strict=True))
            cells = [duration(before), f"{drawn_before:.0f}", duration(now), f"{drawn_now:.0f}", times(before / now)]
            table.rows.append([case.family, f"`{name}`", *cells])
    return table


def tables() -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        _check_out_release(Path(folder))
        return [against(Path(folder))]


if __name__ == "__main__":
    _answer_requests()
