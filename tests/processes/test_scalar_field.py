"""What a coefficient of a diffusion is seen to depend on, and how it may be written."""

import math

import numpy as np
import pytest

import fpt
from boundaries import Sampled
from fpt._processes.scalar_field import ScalarField


def in_one_branch(t, x):
    return -x if x < 1.5 else t - x


@pytest.mark.parametrize(
    ("value", "uses_time"),
    [
        (0.5, False),
        (lambda t, x: x - x**3, False),
        (lambda t, x: math.sqrt(x), False),
        (Sampled([0, 1], [1, 2]), True),
        (lambda t, x: np.where(t > 1e6, 1.0, x), True),
        (in_one_branch, True),
        (np.vectorize(in_one_branch), True),
    ],
)
def test_a_use_of_the_time_is_seen(value, uses_time):
    assert ScalarField(value, "drift", 1.0).uses_time == uses_time


def test_a_function_of_numbers_is_called_on_arrays():
    values = ScalarField(in_one_branch, "drift", 0.0)(np.array([[0.0], [5.0]]), np.array([1.0, 2.0]))
    assert values.tolist() == [[-1, -2], [-1, 3]]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fpt.Diffusion(lambda x: x, 1.0, 0.0), r"function of \(t, x\)"),
        (lambda: fpt.Diffusion(0.0, -1.0, 0.0), "must not be negative"),
        (lambda: fpt.Diffusion(0.0, 1.0, 2.0, (0, 1)), "outside the domain"),
        (lambda: fpt.CIR(1.0, -1.0, 1.0, 1.0), "below 0"),
        (lambda: fpt.GeometricBrownian(0.0, 1.0, 0.0), "x0"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()
