"""Closed forms, quadrature and a PDE solver for passage laws. They share no code with the package."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate, special
from scipy.linalg import solve_banded


def line_cdf(t, gap, drift=0.0):
    """P(W_s + drift s ≥ gap for some s ≤ t), by Bachelier and Lévy."""
    t = np.asarray(t, dtype=float)
    reflected = 2 * drift * gap + special.log_ndtr((-gap - drift * t) / np.sqrt(t))
    return special.ndtr((drift * t - gap) / np.sqrt(t)) + np.exp(reflected)


def ou_mean_time(level):
    """The mean time from 0 to a level, for dX = −X dt + dW, by Siegert's formula."""
    return math.sqrt(math.pi) * integrate.quad(lambda x: special.erfcx(-x), 0, level)[0]


def gauss_panels(edges, order=16):
    """The nodes and the weights of Gauss's rule between each two edges."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    edges = np.asarray(edges, float)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def ball_cdf(t, dimension):
    """P(|W_s| ≥ 1 for some s ≤ t) in 1, 2 or 3 dimensions, by eigenfunctions."""
    k = np.arange(1, 200)
    if dimension == 2:
        roots = special.jn_zeros(0, len(k))
        weights = 2 / (roots * special.j1(roots))
    else:
        roots = np.pi * (k - 0.5 if dimension == 1 else k)
        weights = 2 * (-1.0) ** (k + 1) / (roots if dimension == 1 else 1)
    return 1 - np.exp(-0.5 * np.multiply.outer(t, roots**2)) @ weights


def pde_cdf(t, *, upper, lower, alpha=0.0, sigma=1.0, drift=0.0, x0=0.0, jumps=(), steps=600, cells=500):
    """P(X leaves (lower, upper) by t), to about 1e-4, from the backward equation on a mesh that follows the levels.

    Each argument is a number or a function of time, and `jumps` lists the times at which any of them jumps.
    """
    upper, lower, alpha, sigma, drift = (
        f if callable(f) else lambda _, f=f: f for f in (upper, lower, alpha, sigma, drift)
    )

    def mesh(s):
        return np.linspace(float(lower(s)), float(upper(s)), cells + 1)

    x, survival = mesh(t), np.ones(cells + 1)
    for end, start in pairwise([t, *sorted((s for s in jumps if 0 < s < t), reverse=True), 0.0]):
        # Short steps first, and fully implicit ones, tame the corner that a jump leaves in the solution.
        times = end - (end - start) * np.linspace(1e-6, 1 - 1e-12, steps) ** 2
        x, survival = mesh(times[0]), _cell_averages(x, survival, mesh(times[0]))
        for step, (later, earlier) in enumerate(pairwise(times)):
            middle, width, moved = 0.5 * (later + earlier), later - earlier, mesh(earlier)
            cell, place = 0.5 * (x[1] - x[0] + moved[1] - moved[0]), 0.5 * (x + moved)[1:-1]
            flow = (width * (alpha(middle) * place + drift(middle)) - (x - moved)[1:-1]) / (2 * cell)
            spread = 0.5 * width * (sigma(middle) / cell) ** 2
            implicit = 1.0 if step < 8 else 0.5
            change = spread * np.diff(survival, 2) + flow * (survival[2:] - survival[:-2])
            bands = -implicit * np.array([np.roll(spread + flow, 1), 0 * flow - 2 * spread, np.roll(spread - flow, -1)])
            bands[1] += 1
            x, survival[1:-1] = moved, survival[1:-1] + solve_banded((1, 1), bands, change, check_finite=False)
    return 1 - np.interp(x0, x, survival)


def _cell_averages(x, values, mesh):
    """Move values to a new mesh. They are zero outside the old one, and at the ends of the new one."""
    offsets = (mesh[1] - mesh[0]) * ((np.arange(64) + 0.5) / 64 - 0.5)
    moved = np.interp(mesh[:, None] + offsets, x, values, left=0.0, right=0.0).mean(axis=1)
    moved[[0, -1]] = 0.0
    return moved
