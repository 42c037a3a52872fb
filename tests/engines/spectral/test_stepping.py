"""One step of the forward and of the backward equation, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from fpt._engines.spectral.lobatto import basis_at, by_element, element, locate, places_of
from fpt._engines.spectral.radau import radau
from fpt._engines.spectral.stepping import ABSORBING, operator, step_backward, step_forward


def shared(places):
    return np.append(places[:, :-1], places[-1, -1])


@pytest.mark.parametrize(("degree", "count"), [(16, 16), (13, 14), (12, 10)])
def test_forward_step_carries_a_gaussian_under_coefficients_that_vary(degree, count):
    shape, rule, edges, length = element(degree), radau(count), np.linspace(-9, 9, 19), 0.5
    places, times = places_of(edges, shape), length * rule.fractions
    nodes = by_element(np.arange(len(shared(places))), degree)
    weights = np.bincount(nodes.ravel(), np.outer(0.5 * np.diff(edges), shape.weights).ravel())
    ones = np.ones((*places.shape, 1))
    coefficients = operator(shape, edges, ones * times, ones * 0.5 * (1 + times), (0.0, 0.0))
    start = weights * stats.norm.pdf(shared(places))
    stages, misfit = step_forward(coefficients, rule, length, start, growth=0.0, floor=1e-20)
    exact = stats.norm.pdf(shared(places), length**2 / 2, np.sqrt(1 + length + length**2 / 2))
    assert misfit < 1e-11
    assert np.abs(stages[:, -1] / weights - exact).max() < 1e-10
    assert abs(stages[:, -1].sum() - start.sum()) < 1e-13


def test_backward_step_keeps_its_end_values_discount_and_source():
    shape, rule, edges = element(14), radau(16), np.array([0.0, 0.3, 1.0, 2.0])
    places, times = places_of(edges, shape), rule.fractions
    x, ones = shared(places)[:, None], np.ones((*places.shape, 1))
    exact = np.exp(-times) * np.sin(x)
    source = (-1 + 0.5 * (1 + x**2) + 0.3 * times) * exact - x * np.exp(-times) * np.cos(x)
    coefficients = operator(
        shape, edges, ones * places[..., None], 0.5 * (1 + places[..., None] ** 2), (ABSORBING,) * 2
    )
    stages, misfit = step_backward(coefficients, rule, 1.0, np.sin(x[:, 0]), 0.3 * times, source, exact[[0, -1]])
    assert misfit < 1e-11
    assert np.abs(stages - exact).max() < 1e-11
    (owner,), (point,) = locate(edges, np.array([0.7]))
    slopes = shape.derivative @ by_element(stages[:, -1], 14)[owner] * 2 / np.diff(edges)[owner]
    slope = basis_at(shape, np.array(point)) @ slopes
    assert slope == pytest.approx(np.exp(-1) * np.cos(0.7), abs=1e-10)
