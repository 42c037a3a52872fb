"""What holds for the basis of every process, on every partition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from .basis_cases import (
    DEPTH,
    HORIZON,
    PARTITIONS,
    REGULAR,
    SINGULAR,
    TWISTING,
    basis_of,
    dense,
    elements,
    family,
    mixing,
    normals,
    quadrature,
    twisting,
)

every_case = pytest.mark.parametrize("case", REGULAR + SINGULAR, ids=str)
regular_cases = pytest.mark.parametrize("case", REGULAR, ids=str)
every_partition = pytest.mark.parametrize("partition", PARTITIONS)
BETWEEN = np.array([0.03, 0.06, 0.41, 0.77, 1.11, 1.44])


def moving(basis):
    """Whether each coefficient moves anything."""
    return basis.psi_matrix().diagonal() > 0


@every_case
@every_partition
def test_phi_is_orthonormal(case, partition):
    basis = basis_of(case, partition)
    t, weights = quadrature([*basis.times, *case.jumps])
    phi = family(basis.phi, t, case.d)
    assert_allclose(np.einsum("t,tmi,tmj->ij", weights, phi, phi), np.diag(moving(basis)), atol=1e-9)


@every_case
@every_partition
def test_delta_is_dual_to_psi(case, partition):
    basis, d = basis_of(case, partition), case.d
    psi = dict(zip(basis.times, family(basis.psi, basis.times, d), strict=True))
    rows = []
    for times, weights in (basis.delta(n, k) for n, k in elements(DEPTH)):
        rows.append(sum(weight @ psi[t] for t, weight in zip(times, weights.reshape(3, d, d), strict=True)))
    assert_allclose(np.concatenate(rows), np.diag(moving(basis)), atol=1e-8)


@every_case
@pytest.mark.parametrize("partition", ["dyadic", "rule"])
def test_psi_is_the_response_to_phi(case, partition):
    basis, step = basis_of(case, partition), 1e-5
    before, psi, after = np.split(family(basis.psi, np.add.outer([-step, 0, step], BETWEEN).ravel(), case.d), 3)
    alpha, sigma, _ = map(np.array, zip(*map(case.at, BETWEEN), strict=True))
    assert_allclose((after - before) / (2 * step), alpha @ psi + sigma @ family(basis.phi, BETWEEN, case.d), atol=1e-7)


@every_case
@every_partition
def test_psi_matrix_is_a_triangular_root_of_the_covariance(case, partition):
    basis = basis_of(case, partition)
    knots, psi, xi = basis.times[basis.order], basis.psi_matrix().toarray(), normals(basis)
    mean, covariance = case.law(knots)
    assert_allclose(psi @ psi.T, covariance, atol=1e-10)
    assert not np.triu(psi, 1).any()
    assert_allclose(psi, family(basis.psi, knots, case.d).reshape(psi.shape), atol=1e-10)
    assert_allclose(basis.construct(xi)[basis.order].ravel(), mean + psi @ xi.ravel(), atol=1e-10)
    assert_allclose(basis.mean(knots).ravel(), mean, atol=1e-10)


@regular_cases
@every_partition
def test_delta_matrix_is_sparse_and_inverts_the_covariance(case, partition):
    basis = basis_of(case, partition)
    delta, (_, covariance) = basis.delta_matrix(), case.law(basis.times[basis.order])
    assert_allclose(delta @ basis.psi_matrix().toarray(), np.eye(len(covariance)), atol=1e-8)
    assert_allclose(delta @ covariance @ delta.T, np.eye(len(covariance)), atol=1e-5)
    assert np.diff(delta.indptr).max() <= 3 * case.d


@every_case
@every_partition
def test_coefficients_invert_construct_on_batches(case, partition):
    basis = basis_of(case, partition)
    xi = normals(basis, 2, 3)
    states = basis.construct(xi)
    assert_allclose(basis.coefficients(states), xi * moving(basis).reshape(xi.shape[2:]), atol=1e-9)
    assert np.array_equal(states[1, 2], basis.construct(xi[1, 2]))
    assert basis.coefficients(states[:0]).shape == xi[:0].shape


@every_case
@pytest.mark.parametrize("partition", ["dyadic", "knots"])
def test_partial_sum_is_the_conditional_mean_with_its_covariance(case, partition):
    basis, d, xi = basis_of(case, partition), case.d, normals(basis_of(case))
    (mean, covariance), known = case.law([*basis.times, *BETWEEN]), len(basis.times) * d
    states = basis.construct(xi)
    gain = np.linalg.lstsq(covariance[:known, :known], covariance[:known, known:], rcond=1e-13)[0].T
    expected = mean[known:] + gain @ (states.ravel() - mean[:known])
    assert_allclose(basis.partial_sum(xi, BETWEEN).ravel(), expected, atol=1e-6)
    assert_allclose(basis.interpolate(states, BETWEEN).ravel(), expected, atol=1e-6)
    assert_allclose(
        mean[known:] + family(basis.psi, BETWEEN, d).reshape(len(expected), -1) @ xi.ravel(), expected, atol=1e-6
    )
    assert_allclose(basis.partial_sum(xi, basis.times), states, atol=1e-10)
    remainder = basis.conditional_covariance(BETWEEN[:, None], BETWEEN).reshape(6, 6, d, d)
    assert_allclose(dense(remainder), covariance[known:, known:] - gain @ covariance[:known, known:], atol=1e-9)


@regular_cases
def test_conditioning_on_any_times(case):
    basis, d, times = basis_of(case), case.d, [0.5, 1.0]
    mean, covariance = case.law([*times, *BETWEEN])
    given, cross = covariance[: 2 * d, : 2 * d], covariance[2 * d :, : 2 * d]
    points = normals(basis)[:2]
    weights = np.linalg.solve(given, points.ravel() - mean[: 2 * d])
    assert_allclose(basis.interpolate(points, BETWEEN, times=times).ravel(), mean[2 * d :] + cross @ weights, atol=1e-7)
    assert_allclose(basis.energy(points, times=times), weights @ given @ weights, rtol=1e-8)
    remainder = basis.conditional_covariance(BETWEEN[:, None], BETWEEN, times=times).reshape(6, 6, d, d)
    assert_allclose(dense(remainder), covariance[2 * d :, 2 * d :] - cross @ np.linalg.solve(given, cross.T), atol=1e-9)
    free = basis.conditional_covariance(BETWEEN[:, None], BETWEEN, times=[0.0]).reshape(6, 6, d, d)
    assert_allclose(dense(free), covariance[2 * d :, 2 * d :], atol=1e-10)


@regular_cases
@pytest.mark.parametrize("partition", ["dyadic", "knots"])
def test_log_density_is_that_of_the_gaussian_law(case, partition):
    basis = basis_of(case, partition)
    xi, (mean, covariance) = normals(basis, 3), case.law(basis.times[1:])
    states = basis.construct(xi)
    law = stats.multivariate_normal(mean, stats.Covariance.from_cholesky(np.linalg.cholesky(covariance)))
    assert_allclose(basis.log_density(states), law.logpdf(states[:, 1:].reshape(3, -1)), atol=1e-4)
    assert_allclose(basis.energy(states), np.square(xi).reshape(3, -1).sum(axis=1))


@regular_cases
def test_pinned_paths_have_the_law_of_the_bridge(case):
    basis, d = basis_of(case), case.d
    end, size = np.add(case.process.x0, 0.25), 2**DEPTH * d
    # The map is affine, so zero and the unit vectors give its whole law.
    xi = np.eye(size + 1, size, -1).reshape(normals(basis, size + 1).shape)
    paths = basis.construct(basis.pin(xi, end)).reshape(size + 1, -1)
    mean, covariance = case.law(basis.times)
    gain = covariance[:, -d:] @ np.linalg.inv(covariance[-d:, -d:])
    assert_allclose(paths[0], mean + gain @ (end - mean[-d:]), atol=1e-9)
    assert_allclose((paths[1:] - paths[0]).T @ (paths[1:] - paths[0]), covariance - gain @ covariance[-d:], atol=1e-9)


def derivatives(function, t, step=1e-3):
    """The value and the first two derivatives, to fourth order in the step."""
    values = np.array([function(t + k * step) for k in range(-2, 3)])
    first, second = np.tensordot([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]], values, 1) / 12
    return values[2], first / step, second / step**2


@pytest.mark.parametrize("t", [0.9, 1.3])
def test_mu_solves_the_boundary_value_equation(t):
    basis = basis_of(TWISTING)
    left, knot, right = basis.support(2, 1)
    scale = np.linalg.inv(basis.psi(2, 1, knot))
    assert_allclose(
        basis.psi(2, 1, [left + 1e-9, knot + 1e-9, right - 1e-9]) @ scale,
        np.multiply.outer([0, 1, 0], np.eye(2)),
        atol=1e-7,
    )
    mu, slope, curvature = derivatives(lambda t: basis.psi(2, 1, t) @ scale, t)
    alpha, alpha_slope, _ = derivatives(twisting, t)
    gamma, gamma_slope, _ = derivatives(lambda t: mixing(t) @ mixing(t).T, t)

    def residual(b):
        return np.abs(curvature + (b - alpha) @ slope - (b @ alpha + alpha_slope) @ mu).max()

    assert residual((gamma @ alpha.T - gamma_slope) @ np.linalg.inv(gamma)) < 1e-6
    assert residual(np.linalg.inv(gamma) @ (alpha.T @ gamma - gamma_slope)) > 0.1  # As the paper prints it.


def test_any_other_interpolant_has_more_energy():
    basis, times = basis_of(TWISTING), np.array([0.0, 0.4, 0.9, HORIZON])
    points = np.array([TWISTING.process.x0, [1.0, 0.0], [-0.5, 0.7], [0.3, 0.3]])
    t, weights = quadrature(times, 16)
    alpha, sigma, drift = map(np.array, zip(*map(TWISTING.at, t), strict=True))

    def energy(x, slope, _):
        control = np.linalg.solve(sigma, (slope - drift)[..., None] - alpha @ x[..., None])
        return weights @ np.square(control).sum(axis=(1, 2))

    best = np.array(derivatives(lambda t: basis.interpolate(points, t, times=times), t, 1e-4))
    least = energy(*best)
    assert_allclose(basis.energy(points, times=times), least, rtol=1e-8)
    assert_allclose(basis.interpolate(points, times, times=times), points, atol=1e-12)
    for shape in np.random.default_rng(0).standard_normal((10, 3, 2)):
        bump = np.array(
            derivatives(
                lambda t, shape=shape: np.prod(t[:, None] - times, axis=1)[:, None] * (np.vander(t, 3) @ shape), t
            )
        )
        # Both signs: away from the minimum, one of them would lower the energy.
        assert min(energy(*(best + 0.01 * bump)), energy(*(best - 0.01 * bump))) > least * (1 + 1e-8)
