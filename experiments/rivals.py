"""The strongest rivals on `ou_level` and `corridor`: better grids, other samplers, and solvers of the density."""

import functools
import importlib.util
from pathlib import Path

import numpy as np

import fpt
from tests.engines.known_laws import LAWS

from .grid_solvers import ou_level_by_kramers, ou_level_by_pyddm
from .grids import ou_level_cdf
from .measure import Table, best_time, duration, times
from .passages import GRIDS, QUANTITIES, STEP
from .trials import RNG, ours, trials

PICTURE = Path(__file__).parents[1] / "docs" / "error-against-time.png"
_OU, _BY_TWO = LAWS["ou_level"], QUANTITIES["ou_level"]
_MOST_BIAS = 1e-4
_KINDS = {"grid": {}, "shifted grid": {"shifted": True}, "bridge-tested grid": {"bridged": True}}


@functools.cache
def _bias(kind: str, step: float) -> float:
    return ou_level_cdf(step, _BY_TWO.t, **_KINDS[kind]) - _BY_TWO.exact


def _largest_step(kind: str) -> float:
    """The largest step that divides the time of the CDF and keeps the bias small enough."""
    too_few, enough = 1, 2**12
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if abs(_bias(kind, _BY_TWO.t / middle)) < _MOST_BIAS else (middle, enough)
    return _BY_TWO.t / enough


def _seed() -> int:
    return int(RNG.integers(2**31))


def _sinistra(n: int) -> np.ndarray:
    import sinistra

    return sinistra.simulate(drift=0.5, boundary=2.5, start=0.4, t0=0.0, n=n, seed=_seed())[1]


def _ssm_simulators(n: int) -> np.ndarray:
    from ssms.basic_simulators.simulator import simulator

    return simulator([0.5, 1.25, 0.4, 0.0], model="ddm", n_samples=n, random_state=_seed())["rts"].ravel().astype(float)


def _kramers(drift, ends, horizon: float, n: int) -> np.ndarray:
    from kramers.solvers.simulate import first_passage_times

    return first_passage_times(drift, 0.5, 0.0, n_paths=n, dt=0.01, t_max=horizon, absorbing=ends, seed=RNG).times


def _pyddm(step: float) -> float:
    return ou_level_by_pyddm(_BY_TWO.t, step)


def _kramers_solver(step: float) -> float:
    return ou_level_by_kramers(_BY_TWO.t, round(5 / step), step)


def _law() -> fpt.PassageLaw:
    return fpt.passage_law(fpt.OrnsteinUhlenbeck(1.0, 1.0), 1.0, _BY_TWO.t)


def _is_installed(module: str | None) -> bool:
    return module is None or importlib.util.find_spec(module) is not None


def samplers() -> Table:
    table = Table(
        "Other samplers",
        f"The two better grids take the largest step that keeps the bias of {_BY_TWO} under {_MOST_BIAS:g}, which is "
        "found by quadrature of their own transitions. sinistra and ssm-simulators run at their default step of "
        "1e-3, and kramers with its bridge test at a step of 0.01. The ratio is the rival's time over that of `fpt`.",
        ["problem", "method", "a path", "error", "ratio"],
    )
    steps = {kind: _largest_step(kind) for kind in ("bridge-tested grid", "shifted grid")}
    on_ou_level = [
        (f"{kind}, step {step:.2g}", None, GRIDS["ou_level"].sampler(step, **_KINDS[kind]))
        for kind, step in steps.items()
    ]
    on_ou_level.append(("kramers", "kramers", functools.partial(_kramers, np.negative, (None, 1), 4.0)))
    on_corridor = [
        ("sinistra", "sinistra", _sinistra),
        ("ssm-simulators", "ssms", _ssm_simulators),
        ("kramers", "kramers", functools.partial(_kramers, lambda x: np.full_like(x, 0.5), (-1, 1.5), 100.0)),
    ]
    for name, rivals in (("ou_level", on_ou_level), ("corridor", on_corridor)):
        installed = {label: sampler for label, module, sampler in rivals if _is_installed(module)}
        mine, *others = trials(QUANTITIES[name], ours(LAWS[name]), *installed.values())
        results = dict(zip(installed, others, strict=True))
        table.rows.append([f"`{name}`, {QUANTITIES[name]}", "fpt", *mine.cells(), ""])
        for label, _, _ in rivals:
            if label not in results:
                table.rows.append(["", label, "skipped: not installed", "", ""])
                continue
            ratio = results[label].cost / mine.cost
            table.rows.append(["", label, *results[label].cells(), times(ratio)])
    return table


def solvers() -> Table:
    table = Table(
        "Error against time",
        f"For one smooth scalar problem, the Fokker-Planck equation gives {_BY_TWO} of `ou_level` with no sampling "
        "error, as `passage_law` does. The last columns are the time in which `first_passage` brings its standard "
        "error down to the solver's error, extrapolated from its cost a path. A solver on a grid gives no samples, "
        "and does not extend to many dimensions.\n\n"
        f"![Error against time]({PICTURE.name})\n\n"
        "Each line is √(bias² + variance / n) for the n paths that fit in the time, from the measured cost of a "
        "path and, for a grid, its bias by quadrature. Each dot is the error of one real run. The law's is "
        "its stated error, since the true one is below that of the reference.",
        ["solver", "dx = dt", "time", "error", "sampling to the same error", "faster"],
    )
    cost, dots = trials(_BY_TWO, ours(_OU))[0].cost, {}
    for label, module, solve in (("PyDDM", "pyddm", _pyddm), ("kramers' solver", "kramers", _kramers_solver)):
        if not _is_installed(module):
            table.rows.append([label, "", "skipped: not installed", "", ""])
            continue
        for step in (0.05, 0.02, 0.005, 0.002):
            error, seconds = abs(solve(step) - _BY_TWO.exact), best_time(functools.partial(solve, step))
            needed = cost * _BY_TWO.exact * (1 - _BY_TWO.exact) / error**2
            winner = (
                f"sampling, {times(seconds / needed)}"
                if needed < seconds
                else f"**{label}, {times(needed / seconds)}**"
            )
            table.rows.append([label, f"{step:g}", duration(seconds), f"{error:.1e}", duration(needed), winner])
            dots.setdefault(label, []).append((seconds, error))
    law = best_time(_law, 30), _law().error
    table.rows.append(["`passage_law`", "", duration(law[0]), f"{law[1]:.1e}", "", ""])
    _draw(cost, dots, law)
    return table


def _draw(cost: float, solver_dots: dict[str, list[tuple[float, float]]], law: tuple[float, float]) -> None:
    from matplotlib.figure import Figure

    figure, seconds = Figure(figsize=(8, 4.6), layout="constrained"), np.geomspace(2e-4, 100, 100)
    ax, variance = figure.subplots(), _BY_TWO.exact * (1 - _BY_TWO.exact)
    ax.loglog(seconds, np.sqrt(variance * cost / seconds), color="black", linewidth=2.2, label="fpt.first_passage")
    ax.loglog(*law, "*", color="black", markersize=14, label="fpt.passage_law")
    for seed, n in enumerate(np.geomspace(1e4, 1e7, 13).astype(int)):
        run = functools.partial(_OU.solve, n=n, rng=seed, n_jobs=1)
        ax.plot(best_time(run, 1), abs(run().cdf(_BY_TWO.t).value - _BY_TWO.exact), ".", color="black")
    for kind, step in (
        ("grid", STEP),
        ("shifted grid", 0.02),
        ("bridge-tested grid", 0.25),
        ("bridge-tested grid", 0.05),
    ):
        paths = seconds / trials(_BY_TWO, GRIDS["ou_level"].sampler(step, **_KINDS[kind]))[0].cost
        ax.loglog(seconds, np.hypot(_bias(kind, step), np.sqrt(variance / paths)), label=f"{kind}, step {step:g}")
    for (label, dots), marker in zip(solver_dots.items(), "s^", strict=False):
        ax.loglog(*zip(*dots, strict=True), marker, color="tab:purple", label=label)
    ax.set(xlabel="seconds on one thread", ylabel=f"error of {_BY_TWO} for ou_level", ylim=(0.1 * law[1], 0.3))
    figure.legend(loc="outside right upper", frameon=False)
    ax.grid(alpha=0.25)
    figure.savefig(PICTURE, dpi=100)


def tables() -> list[Table]:
    return [samplers(), solvers()]
