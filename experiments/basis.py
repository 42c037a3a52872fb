"""What the Schauder basis costs, and what the tilted paths of `rare=True` gain."""

from functools import partial

import numpy as np

import fpt

from .measure import Table, best_time, bias, duration, times

_OU = fpt.OrnsteinUhlenbeck(1.0, 1.0)
_PATHS = 100_000
# The exact P(T ≤ 1): by reflection, and by inverting the Laplace transform.
_RARE = (
    ("dX = dW to 6", fpt.Wiener(), 6.0, 1.973175290075396e-09),
    ("dX = −X dt + dW to 4", _OU, 4.0, 3.998826950763638e-09),
)


def _construction() -> Table:
    table = Table(
        "The Schauder basis",
        "One path of dX = −X dt + dW, with 2^depth coefficients. NumPy draws them with "
        "`default_rng().standard_normal`. Every call allocates its result.",
        ["call", "time", "against", "ratio"],
    )
    generator = np.random.default_rng(0)

    def timed(call, *arguments):
        call(*arguments)
        return best_time(partial(call, *arguments), 15)

    def add(name, seconds, other, other_seconds):
        ratio = seconds / other_seconds
        against = f"{other}: {duration(other_seconds)}"
        table.rows.append([name, duration(seconds), against, times(ratio)])

    basis, deeper = (fpt.SchauderBasis(_OU, 1.0, depth) for depth in (20, 22))
    xi = generator.standard_normal(2**22)
    drawing, building = timed(generator.standard_normal, 2**20), timed(basis.construct, xi[: 2**20])
    add("`construct`, depth 20", building, "drawing", drawing)
    add("`construct`, depth 22", timed(deeper.construct, xi), "depth 20", building)
    add("`coefficients`, depth 20", timed(basis.coefficients, basis.construct(xi[: 2**20])), "drawing", drawing)
    add("`SchauderBasis(...)`, depth 20", timed(fpt.SchauderBasis, _OU, 1.0, 20), "drawing", drawing)
    return table


def _rare_events() -> Table:
    table = Table(
        "Rare events",
        f"P(T ≤ 1) from {_PATHS:,} paths with `rare=True`. The time includes choosing the tilts. The last column is "
        "the number of plain paths that would give the same standard error.",
        ["problem", "exact", "error", "effective sample size", "time", "worth"],
    )
    for name, process, level, exact in _RARE:
        solve = partial(fpt.first_passage, process, level, 1.0, _PATHS, rare=True, rng=0)
        result = solve()
        estimate = result.cdf(1.0)
        table.rows.append(
            [
                name,
                f"{exact:.4g}",
                bias(estimate.value, estimate.stderr, exact),
                f"{result.effective_sample_size:,.0f}",
                duration(best_time(solve)),
                f"{exact / estimate.stderr**2:.1g}",
            ]
        )
    return table


def tables() -> list[Table]:
    return [_construction(), _rare_events()]
