"""What every comparison shares. A comparison is a module with `tables()`, which `bench` calls."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field


@dataclass
class Table:
    """One table of docs/performance.md. `method` says in a few sentences what was run."""

    title: str
    method: str
    columns: Sequence[str]
    rows: list[Sequence[str]] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return f"## {self.title}\n\n{self.method}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def best_times(*runs: Callable[[], object], repeats: int = 7) -> list[float]:
    """The shortest wall time of each run, in seconds. Warm them up first.

    The runs take turns, so that a slow spell of the machine falls on all of them alike.
    """
    best = [math.inf] * len(runs)
    for _ in range(repeats):
        for number, run in enumerate(runs):
            start = time.perf_counter()
            run()
            best[number] = min(best[number], time.perf_counter() - start)
    return best


def best_time(run: Callable[[], object], repeats: int = 7) -> float:
    return best_times(run, repeats=repeats)[0]


def duration(seconds: float) -> str:
    """A time with three digits and its unit."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{_three_digits(seconds / size)} {unit}"
    return f"{_three_digits(seconds / 1e-9)} ns"


def times(ratio: float) -> str:
    """A ratio, such as 12.3×."""
    return f"{_three_digits(ratio)}×"


def bias(value: float, stderr: float, exact: float) -> str:
    """The relative error of an estimate, with its standard error."""
    return f"{100 * (value - exact) / exact:+.2f}% ± {100 * stderr / abs(exact):.2f}%"


def _three_digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 99.5 else f"{number:#.3g}"
