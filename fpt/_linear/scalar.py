"""The moments of a scalar process whose coefficients are constant on each of a row of intervals."""

import numpy as np

from .._boundaries import Floats


def decay_integral(rate: Floats | float, widths: Floats | float) -> Floats:
    """The integral of exp(−rate s) over each width."""
    with np.errstate(invalid="ignore"):
        return np.where(rate == 0, widths, -np.expm1(-rate * widths) / rate)


def solve_recurrence(factors: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """For y[k + 1] = factors[k] y[k] + terms[k], the gain and the sum in y[k] = gain[k] y[0] + sum[k], by doubling."""
    gains = np.append(1.0, factors)
    sums = np.append(0.0, terms)
    step = 1
    while step < len(gains):
        sums[step:] = sums[step:] + gains[step:] * sums[:-step]
        gains[step:] = gains[step:] * gains[:-step]
        step *= 2
    return gains, sums


def carry_moments(alpha: Floats, variance: Floats, drift: Floats, widths: Floats) -> tuple[Floats, Floats, Floats]:
    """The flow, and the mean and the variance of a path from 0, at the start and at the end of each interval."""
    flows, means = solve_recurrence(np.exp(alpha * widths), drift * decay_integral(-alpha, widths))
    _, variances = solve_recurrence(np.exp(2 * alpha * widths), variance * decay_integral(-2 * alpha, widths))
    return flows, means, variances
