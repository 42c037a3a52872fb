"""The bases that are known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly

import fpt

from .basis_cases import HORIZON, PARTITIONS, normals

T = np.linspace(0.0, HORIZON, 98)
elements = pytest.mark.parametrize(("n", "k"), [(1, 0), (2, 1), (3, 2)])
every_partition = pytest.mark.parametrize("partition", PARTITIONS.values(), ids=PARTITIONS)


def tent(t, left, knot, right):
    """Lévy's function."""
    return np.interp(t, [left, knot, right], [0, np.sqrt((knot - left) * (right - knot) / (right - left)), 0])


@elements
@every_partition
def test_wiener_has_tents_and_haar_functions(n, k, partition):
    basis = fpt.SchauderBasis(fpt.Wiener(drift=1.0, sigma=2.0), HORIZON, 3, partition=partition)
    left, knot, right = basis.support(n, k)
    height, t = tent(knot, left, knot, right), T[:-1]
    haar = ((left <= t) & (t < knot)) / (knot - left) - ((knot <= t) & (t < right)) / (right - knot)
    assert_allclose(basis.psi(n, k, T), 2 * tent(T, left, knot, right), atol=1e-13)
    assert_allclose(basis.phi(n, k, t), height * haar, atol=1e-13)
    assert_allclose(basis.psi(0, 0, T), 2 * T / np.sqrt(HORIZON))


def test_supports_follow_the_partition():
    assert fpt.SchauderBasis(fpt.Wiener(), 2.0, 1).support(4, 3) == (0.75, 0.875, 1.0)
    thirds = fpt.SchauderBasis(fpt.Wiener(), 9.0, 2, partition=lambda left, right: (2 * left + right) / 3)
    assert thirds.times.tolist() == [0, 1, 3, 5, 9]
    assert thirds.times[thirds.order].tolist() == [9, 3, 1, 5]
    assert thirds.support(2, 1) == (3, 5, 9)


@elements
@pytest.mark.parametrize("alpha", [-200.0, -2.0, -1e-9, 3.0, 40.0])
def test_ornstein_uhlenbeck_has_hyperbolic_sines(n, k, alpha):
    basis = fpt.SchauderBasis(fpt.OrnsteinUhlenbeck(-alpha, 0.7), HORIZON, 3)
    left, _, right = basis.support(n, k)
    distance = np.minimum(T - left, right - T).clip(0)
    expected = 0.7 * np.sinh(abs(alpha) * distance) / np.sqrt(alpha * np.sinh(alpha * (right - left)))
    assert_allclose(basis.psi(n, k, T), expected, rtol=1e-9, atol=1e-13)
    first = 0.7 * np.exp(alpha * HORIZON / 2) * np.sinh(abs(alpha) * T) / np.sqrt(alpha * np.sinh(alpha * HORIZON))
    assert_allclose(basis.psi(0, 0, T), first, rtol=1e-9, atol=1e-13)


@elements
@every_partition
def test_a_rotation_turns_the_tent(n, k, partition):
    basis = fpt.SchauderBasis(fpt.Rotation([[0, 1], [-1, 0]], 0.5), HORIZON, 3, partition=partition)
    left, knot, right = basis.support(n, k)
    cos, sin = np.cos(T - knot), np.sin(T - knot)
    expected = 0.5 * tent(T, left, knot, right) * np.array([[cos, sin], [-sin, cos]])
    assert_allclose(basis.psi(n, k, T), expected.transpose(2, 0, 1), atol=1e-13)


@pytest.mark.parametrize("n", [1, 4, 20, 45])
@pytest.mark.parametrize(
    "covariance",
    [np.diag([1 / 192, 1 / 16]), np.array([[1 / 20480, 0, -1 / 768], [0, 1 / 3072, 0], [-1 / 768, 0, 1 / 16]])],
    ids=["cubic", "quintic"],
)
def test_integrated_processes_have_hermite_splines(covariance, n):
    d, width, t = len(covariance), 2.0 ** (1 - n), np.linspace(0.0, 1.0, 33)
    units = width ** (d - 0.5 - np.arange(d))
    psi = fpt.SchauderBasis(fpt.IntegratedWiener(d - 1)).psi(n, 0, t * width) / units[:, None]
    for column, at_knot in enumerate(np.linalg.cholesky(covariance).T):
        spline = BPoly.from_derivatives([0.0, 0.5, 1.0], [np.zeros(d), at_knot, np.zeros(d)])
        assert_allclose(psi[:, :, column].T, [spline(t, row) for row in range(d)], atol=1e-11)


@pytest.mark.parametrize("order", [1, 2])
@every_partition
def test_their_partial_sums_are_hermite_interpolants(order, partition):
    basis = fpt.SchauderBasis(fpt.IntegratedWiener(order), HORIZON, 3, partition=partition)
    xi = normals(basis)
    assert_allclose(
        basis.partial_sum(xi, T)[:, 0], BPoly.from_derivatives(basis.times, basis.construct(xi))(T), atol=1e-12
    )


def test_a_scalar_basis_is_levys_in_the_clock_of_its_noise():
    """X = g(t) W(h(t)), here with g = 1 + t and h = t + t²/2."""
    process = fpt.GaussMarkov(lambda t: 1 / (1 + t), lambda t: (1 + t) ** 1.5)
    basis = fpt.SchauderBasis(process, HORIZON, 3, partition=PARTITIONS["knots"])
    clock = (t + t**2 / 2 for t in (T, *basis.support(2, 1)))
    assert_allclose(basis.psi(2, 1, T), (1 + T) * tent(*clock), atol=1e-11)


def test_rescaling_the_noise_rescales_the_basis_by_the_root_of_the_ratio():
    """Z = γ Y with γ = √(Γ_Z / Γ_Y) = exp(t) has alpha_Z = alpha_Y + 1."""
    y, z = (fpt.SchauderBasis(p, HORIZON, 2) for p in (fpt.GaussMarkov(-2.0, 1.0), fpt.GaussMarkov(-1.0, np.exp)))
    assert_allclose(z.psi(2, 0, T), np.exp(T) * y.psi(2, 0, T), atol=1e-11)
