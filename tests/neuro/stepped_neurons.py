"""Spike trains by small time steps, and Siegert's rate: references that share no code with the package."""

import math

import numba
import numpy as np
from scipy.integrate import quad
from scipy.special import erfcx

from fpt import Estimate


def siegert_rate(tau, threshold, reset, drive, sigma, refractory=0.0):
    # The integral of erfcx(−u) runs down from the threshold on a logarithmic scale, so that any width will do.
    top, width = (threshold - drive) / sigma, math.log1p((threshold - reset) / sigma)
    integral = quad(lambda v: erfcx(math.expm1(v) - top) * math.exp(v), 0, width, epsabs=0, epsrel=1e-11, limit=200)[0]
    return 1 / (refractory + tau * math.sqrt(math.pi) * integral)


@numba.njit(cache=True)
def _euler(generator, n, step, cell, drive, threshold, white, tau_currents, filtered, counts, moments):
    leak, tau, reset, refractory, adaptation, tau_adaptation, jump, tau_threshold = cell
    steps, bins, currents = len(drive), counts.shape[1], np.empty(len(tau_currents))
    scale, gains, decays = math.sqrt(step / tau), math.sqrt(tau * step) / tau_currents, 1 - step / tau_currents
    for trial in range(n):
        v, w, rise, wake, latest = reset, 0.0, 0.0, 0, -1
        currents[:] = 0.0
        for k in range(steps):
            total = drive[k] - leak * v - w
            for j in range(len(currents)):
                total += currents[j]
                currents[j] = decays[j] * currents[j] + gains[j] * filtered[j, k] * generator.standard_normal()
            gap = threshold[k] + rise - v
            w, rise = w * (1 - step / tau_adaptation), rise * (1 - step / tau_threshold)
            if k < wake:
                continue
            spread = white[k] * scale
            v += total * (step / tau) + (spread * generator.standard_normal() if spread else 0.0)
            later_gap = threshold[k] + rise - v
            # Without the chance of a crossing within the step, the error would be of order √step.
            product = 2 * gap * later_gap
            if later_gap <= 0 or (
                0 <= product < 25 * spread**2 and generator.random() < math.exp(-product / spread**2)
            ):
                counts[trial, k * bins // steps] += 1
                if latest >= 0:
                    moments[trial, 0] += ((k - latest) * step) ** 2
                v, w, rise, wake, latest = reset, w + adaptation, rise + jump, k + 1 + round(refractory / step), k


def stepped_measures(cell, duration, n, step, bins, seed):
    """For each trial: its count in each bin, its whole count, and the sum of its squared intervals."""
    middles = (np.arange(round(duration / step)) + 0.5) * step

    def sampled(value):
        return np.array(np.broadcast_to(value(middles) if callable(value) else value, middles.shape), float)

    currents = [(cell.tau_syn or 0.0, cell.sigma), *((synapse.tau, synapse.sigma) for synapse in cell.synapses or ())]
    white = sampled(0.0 if cell.tau_syn else cell.sigma)
    taus = np.array([tau for tau, _ in currents if tau], float)
    filtered = np.array([sampled(sigma) for tau, sigma in currents if tau], float).reshape(len(taus), len(middles))
    traces = cell.adaptation or 0.0, cell.tau_adaptation or 1.0, cell.threshold_jump or 0.0, cell.tau_threshold or 1.0
    numbers = (float(type(cell).__name__ == "LIF"), cell.tau, cell.reset, cell.refractory, *traces)
    counts, moments, inputs = np.zeros((n, bins)), np.zeros((n, 1)), (sampled(cell.drive), sampled(cell.threshold))
    _euler(np.random.default_rng(seed), n, step, numbers, *inputs, white, taus, filtered, counts, moments)
    return np.column_stack([counts, counts.sum(axis=1), moments])


def extrapolated(cell, duration, n, step, bins=1, seed=0):
    """The means of `stepped_measures` at step zero, from `step` and half of it."""
    coarse, fine = (stepped_measures(cell, duration, n, step / k, bins, (seed, k)) for k in (1, 2))
    variance = (4 * fine.var(axis=0, ddof=1) + coarse.var(axis=0, ddof=1)) / n
    return Estimate(2 * fine.mean(axis=0) - coarse.mean(axis=0), np.sqrt(variance))
