"""Rates and mean intervals of EIF and QIF, of cells on a floor and of cells with inputs, in any units."""

import numpy as np
import pytest
from scipy import stats

from fpt import Estimate
from fpt.neuro import EIF, LIF, PIF, QIF, PoissonInput

from ..neuro.reference_cells import shot_noise_rate
from .sweep import Case, assert_honest, log_uniform
from .test_neurons import cases_of


def units(rng, is_ordinary):
    """Of time and of potential, and the potential that stands for 0."""
    if is_ordinary:
        second, millivolt = [(1.0, 1.0), (1e3, 1e-3)][rng.integers(2)]
        return log_uniform(rng, 0.002, 0.1) * second, millivolt, -50 * millivolt
    volt = log_uniform(rng, 1e-6, 1e6)
    return log_uniform(rng, 1e-6, 1e6), volt, volt * rng.choice([-1, 1]) * log_uniform(rng, 1e-3, 1e4)


def exponential(rng, is_ordinary):
    tau, volt, onset = units(rng, is_ordinary)
    sharpness = volt * (rng.uniform(0.5, 4) if is_ordinary else log_uniform(rng, 1e-3, 30))
    sigma = volt * (log_uniform(rng, 0.5, 12) if is_ordinary else log_uniform(rng, 1e-3, 100))
    drive = onset - sharpness + rng.choice([-rng.uniform(0, 1.5) * sigma, log_uniform(rng, 0.1, 50) * volt])
    threshold = onset + sharpness * log_uniform(rng, 3, 60)
    reset = onset - volt * rng.uniform(2, 25)
    return EIF(tau, threshold, reset, drive, sigma, tau * rng.choice([0, 0.1]), onset=onset, sharpness=sharpness)


def quadratic(rng, is_ordinary):
    tau = units(rng, is_ordinary)[0]
    size = 1.0 if is_ordinary else log_uniform(rng, 1e-3, 1e3)
    noise = log_uniform(rng, 0.1, 3) if is_ordinary else log_uniform(rng, 1e-3, 30)
    drive = rng.choice([-rng.uniform(0, 1) * noise ** (4 / 3), log_uniform(rng, 0.05, 20)])
    reset, threshold = (log_uniform(rng, 2, 100 if is_ordinary else 1e4) for _ in range(2))
    return QIF(tau, size * threshold, -size * reset, size**2 * drive, size**1.5 * noise, tau * rng.choice([0, 0.1]))


def floored(rng, is_ordinary):
    tau, volt, threshold = units(rng, is_ordinary)
    rise, is_leaky = volt * rng.uniform(2, 25), rng.random() < 0.5
    sigma = rise * (log_uniform(rng, 0.05, 1) if is_ordinary else log_uniform(rng, 1e-3, 100))
    pull = rng.uniform(0, 2) * sigma * (1.0 if is_leaky else sigma / rise) / 2
    drive = is_leaky * threshold + rng.choice([-pull, log_uniform(rng, 0.05, 10) * rise])
    floor = threshold - rise * (1 + rng.choice([0, rng.uniform(0, 0.5)]))
    return (LIF if is_leaky else PIF)(tau, threshold, threshold - rise, drive, sigma, floor=floor)


def shot_noise(rng, is_ordinary):
    """The cell and its rate."""
    tau, volt, rest = units(rng, is_ordinary)
    size, threshold = volt * log_uniform(rng, 0.2, 5 if is_ordinary else 100), volt * rng.uniform(8, 20)
    rate, reset = max(rng.uniform(0.8, 3) * threshold / size, 1.5) / tau, threshold * rng.uniform(-0.5, 0.8)
    inputs = [PoissonInput(rate, stats.expon(scale=size))]
    cell = LIF(tau, rest + threshold, rest + reset, rest, 0, inputs=inputs)
    return cell, shot_noise_rate(tau, rate, size, threshold, reset)


def nonlinear_cases(count, seed):
    """The rate by quadrature shares nothing with the laws and the samplers, and has its own tests."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        make, is_ordinary = (exponential, quadratic, floored, shot_noise)[index % 4], index % 8 < 4
        if make is shot_noise:
            yield from cases_of(*shot_noise(rng, is_ordinary), is_ordinary, seed=index)
            continue
        cell = make(rng, is_ordinary)
        yield from cases_of(cell, cell.stationary_rate(), is_ordinary, seed=index)

        def mean_of_law(cell=cell):
            mean = cell.interval_law().mean()
            return Estimate(mean, 2e-7 * mean)  # The sweep then allows 1e-6.

        yield Case(f"mean_of_law of {cell}", mean_of_law, exact=1 / cell.stationary_rate(), ordinary=is_ordinary)


@pytest.mark.parametrize(("count", "seed"), [(8, 0), pytest.param(160, 1, marks=pytest.mark.slow)])
def test_rates_and_mean_intervals_are_within_their_errors(count, seed):
    assert_honest(nonlinear_cases(count, seed), most_declined_if_extreme=0.1)
