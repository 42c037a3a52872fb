"""Redraw the figures of the manual: ``python -m experiments.figures [folder]``, by default docs/figures."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import fpt
from fpt.decision import DDM

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
_T = np.linspace(0.0, 1.0, 2049)
_LEVEL_COLOURS = ("#222222", "#c0172b", "#1f6fb2", "#d9730d")
_PRIMITIVES = ("second primitive", "primitive", "W")


def _figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title)
    return figure


def _elements(depth: int) -> list[tuple[int, int]]:
    return [(n, k) for n in range(depth + 1) for k in range(max(2**n // 2, 1))]


def _partial_sums(process: fpt.GaussMarkov, xi: np.ndarray, depths: range) -> list[np.ndarray]:
    return [fpt.SchauderBasis(process, 1.0, depth).partial_sum(xi[: 2**depth], _T) for depth in depths]


def partition() -> Figure:
    """The nested supports of a partition that is not dyadic."""
    basis = fpt.SchauderBasis(fpt.Wiener(), 1.0, 4, partition=lambda left, right: 0.58 * left + 0.42 * right)
    figure = _figure("Nested supports: each splits at its knot", 8, 2.8)
    ax = figure.subplots()
    for n, k in _elements(4)[1:]:
        left, knot, right = basis.support(n, k)
        ax.plot([left, right], [n, n], "|-", color="#1f6fb2", markersize=10)
        ax.plot(knot, n, "o", color="#c0172b", markersize=4)
        ax.vlines(knot, n, min(n + 1, 4), color="0.6", linestyle=":", linewidth=0.8)
        ax.annotate(f"({n}, {k})", (knot, n), (0, 6), textcoords="offset points", ha="center", fontsize=7)
    ax.set(xlabel="t", ylabel="level n", yticks=range(1, 5), ylim=(4.4, 0.4))
    return figure


def scalar_bases() -> Figure:
    """ψ and φ on the first levels."""
    processes = {
        "Wiener": fpt.Wiener(),
        "Ornstein-Uhlenbeck, rate 8": fpt.OrnsteinUhlenbeck(8.0, 1.0),
        "alpha = −3, sigma = 1 + 0.7 sin 4πt": fpt.GaussMarkov(-3.0, lambda t: 1 + 0.7 * np.sin(4 * np.pi * t)),
    }
    figure = _figure("Scalar bases", 10, 5)
    panels = figure.subplots(2, 3, sharex=True)
    for (top, bottom), (name, process) in zip(panels.T, processes.items(), strict=True):
        basis = fpt.SchauderBasis(process, 1.0, 3)
        for n, k in _elements(3):
            left, _, right = basis.support(n, k)
            t, style = np.linspace(left, right - 1e-9, 401), {"color": _LEVEL_COLOURS[n], "linewidth": 1.2}
            top.plot(t, basis.psi(n, k, t), label=None if k else f"n = {n}", **style)
            if not k:
                bottom.plot(t, basis.phi(n, k, t), **style)
        top.set_title(name, fontsize=10)
        bottom.axhline(0.0, color="0.8", linewidth=0.6, zorder=0)
        bottom.set_xlabel("t")
    panels[0, 0].set_ylabel("ψ(n, k)")
    panels[1, 0].set_ylabel("φ(n, 0)")
    panels[0, 0].legend(frameon=False, fontsize=8)
    return figure


def _integrated(order: int, title: str, seed: int) -> Figure:
    """Each row of ψ(1, 0), and beside it the same component of a path, as ten levels are added."""
    process, d = fpt.IntegratedWiener(order), order + 1
    psi = fpt.SchauderBasis(process).psi(1, 0, _T)
    sums = _partial_sums(process, fpt.Path(process, 1.0, rng=seed).coefficients(10), range(11))
    figure = _figure(title, 10, 2.1 * d + 0.6)
    panels, shades = figure.subplots(d, 2, sharex=True, width_ratios=(2, 3)), colormaps["viridis_r"].resampled(11)
    for row, ((left, right), name) in enumerate(zip(panels, _PRIMITIVES[-d:], strict=True)):
        for column in range(d):
            left.plot(_T, psi[:, row, column], color=_LEVEL_COLOURS[column + 1], label=f"column {column}")
        for depth, states in enumerate(sums):
            right.plot(_T, states[:, row], color=shades(depth), linewidth=1.6 - 0.11 * depth, label=str(depth))
        left.set_ylabel(name)
    panels[0, 0].set_title("ψ(1, 0)", fontsize=10)
    panels[0, 0].legend(frameon=False, fontsize=8)
    panels[0, 1].set_title("partial sums", fontsize=10)
    figure.legend(*panels[0, 1].get_legend_handles_labels(), title="depth", loc="outside right", frameon=False)
    for ax in panels[-1]:
        ax.set_xlabel("t")
    return figure


def integrated() -> Figure:
    """Cubic Hermite splines."""
    return _integrated(1, "The integrated Wiener process", seed=3)


def doubly_integrated() -> Figure:
    """Quintic Hermite splines."""
    return _integrated(2, "The doubly integrated Wiener process", seed=3)


def construction() -> Figure:
    """One path, level by level, with what is still undecided about it."""
    process, depths = fpt.OrnsteinUhlenbeck(4.0, 1.0), (0, 1, 2, 3, 5, 7)
    path = fpt.Path(process, 1.0, rng=2)
    figure = _figure("An Ornstein-Uhlenbeck path: partial sums, ± 2 deviations given the knots", 10, 4.8)
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, depth in zip(panels.flat, depths, strict=True):
        basis, xi = fpt.SchauderBasis(process, 1.0, depth), path.coefficients(depth)
        mean, reach = basis.partial_sum(xi, _T), 2 * np.sqrt(basis.conditional_covariance(_T))
        ax.fill_between(_T, mean - reach, mean + reach, color="#1f6fb2", alpha=0.18, linewidth=0)
        ax.plot(*path.sample(11), color="0.45", linewidth=0.4)
        ax.plot(_T, mean, color="#1f6fb2", linewidth=1.3)
        if depth <= 5:
            ax.plot(basis.times, basis.construct(xi), "o", color="#c0172b", markersize=4 - 0.4 * depth)
        ax.set_title(f"depth {depth}", fontsize=10)
    for ax in panels[-1]:
        ax.set_xlabel("t")
    return figure


def rotation_loop() -> Figure:
    """The stochastic sine and cosine over one turn, pinned to end where they start."""
    process = fpt.Rotation(2 * np.pi * np.array([[0, 1], [-1, 0]]), 0.7, x0=[1.0, 0.0])
    xi = fpt.SchauderBasis(process, 1.0, 10).pin(fpt.Path(process, 1.0, rng=4).coefficients(10), process.x0)
    depths = range(0, 11, 2)
    figure = _figure("A rotation, pinned into a loop. In grey, the panel before", 8.5, 6.4)
    panels, sums = figure.subplots(2, 3, sharex=True, sharey=True), _partial_sums(process, xi, depths)
    for ax, depth, states, before in zip(panels.flat, depths, sums, sums[:1] + sums[:-1], strict=True):
        ax.plot(*before.T, color="0.75", linewidth=0.9)
        ax.plot(*states.T, color="#1f6fb2", linewidth=1.3 - 0.07 * depth)
        ax.plot(*states[0], "o", color="#c0172b", markersize=4)
        ax.set_title(f"depth {depth}", fontsize=10)
        ax.set_aspect("equal")
    figure.supxlabel("x[0]", fontsize=10)
    figure.supylabel("x[1]", fontsize=10)
    return figure


def search() -> Figure:
    """A path, a barrier, and the intervals that were refined near it."""
    figure = _figure("The search refines only where the path nears the barrier", 9, 5)
    process, barrier = fpt.OrnsteinUhlenbeck(1.0, 1.0), lambda t: 1 + 0.25 * np.cos(2 * t)
    # A path that leaves late has had near misses to show.
    times = fpt.first_passage(process, barrier, 4.0, 200, method="bisect", rng=0).times
    fpt.Path(process, 4.0, rng=0, index=int(np.abs(times - 3.3).argmin())).plot(barrier, ax=figure.subplots())
    return figure


def flat_fit() -> Figure:
    """The first fit of docs/fitting.md."""
    coh, lapse = np.repeat([0.0, 0.05, 0.15, 0.4], 500), {"lapse": 0.02, "lapse_window": 3.0}
    drawn = DDM(8 * coh, lambda t: 1.2 * np.exp(-0.9 * t), nondecision=0.3, **lapse).simulate(rng=0)
    ranges = {"k": (0, 20), "bound": (0.4, 3), "t0": (0, 0.8)}

    def flat(k, bound, t0, coh):
        return DDM(k * coh, bound, nondecision=t0, **lapse)

    figure = _figure("Flat bounds, fitted to data from collapsing ones", 7, 5)
    fpt.fit(flat, ranges, drawn.times.round(3), drawn.faces, {"coh": coh}, rng=0).plot(ax=figure.subplots(2, 2))
    return figure


FIGURES: tuple[Callable[[], Figure], ...] = (
    partition,
    scalar_bases,
    construction,
    integrated,
    doubly_integrated,
    rotation_loop,
    search,
    flat_fit,
)


def main(folder: Path = FOLDER) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in FIGURES:
        file = folder / f"{draw.__name__.replace('_', '-')}.png"
        draw().savefig(file, dpi=100)
        print(file)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
