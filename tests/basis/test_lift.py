"""Changes of basis, and stochastic calculus at a finite resolution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import fpt
from fpt import Estimate, Lift, SchauderBasis

from ..checks import assert_within_error
from .basis_cases import HORIZON, PARTITIONS, REGULAR, TWISTING, basis_of, mixing, normals, twisting

CASES = {str(case): case for case in REGULAR}
PAIRS = [("wiener", "ou"), ("varying", "jumping"), ("non-commuting", "rotation"), ("integrated", "defective")]


def alpha(t):
    return np.sin(3 * t) - 1


def beta(t):
    return 0.5 - 3 * t


def sigma(t):
    return 1 + 0.5 * t


def scalar_lift(depth):
    return Lift(*(SchauderBasis(fpt.GaussMarkov(f, sigma), 1.0, depth) for f in (alpha, beta)))


@pytest.fixture(params=PAIRS, ids="-".join)
def cases(request):
    """Two processes, the second moved to the start of the first."""
    first, second = (CASES[name] for name in request.param)
    given = second.process._coefficients
    process = fpt.GaussMarkov(second.alpha, given.noise.given, second.drift, first.process.x0)
    return first, type(second)(**vars(second) | {"process": process})


@pytest.mark.parametrize("partition", ["dyadic", "knots"])
def test_lifts_match_dense_linear_algebra(cases, partition):
    source, target = (SchauderBasis(case.process, HORIZON, 3, partition=PARTITIONS[partition]) for case in cases)
    lift, xi, order = Lift(source, target), normals(source), source.order
    (mean, root), (other_mean, other_root) = (
        (m, np.linalg.cholesky(c)) for m, c in (case.law(source.times[order]) for case in cases)
    )
    g, x, path = np.linalg.solve(other_root, root), mean + root @ xi.ravel(), source.construct(xi)
    assert_allclose(lift.matrix().toarray(), g, rtol=1e-6, atol=1e-6)
    assert_allclose(lift.eigenvalues.ravel(), np.diag(g), rtol=1e-7)
    assert_allclose(lift.determinant, np.linalg.det(g), rtol=1e-6)
    assert_allclose(lift.trace, np.trace(g.T @ g) - len(g), rtol=1e-6)
    assert_allclose(lift.coefficients(xi).ravel(), np.linalg.solve(other_root, x - other_mean), atol=1e-6)
    assert_allclose(lift.path(path)[order].ravel(), other_mean + other_root @ xi.ravel(), atol=1e-7)
    assert_allclose(Lift(target, source).path(lift.path(path)), path, atol=1e-10)
    densities = [
        stats.multivariate_normal(m, stats.Covariance.from_cholesky(r)).logpdf(x)
        for m, r in ((mean, root), (other_mean, other_root))
    ]
    assert_allclose(lift.log_radon_nikodym(path), densities[1] - densities[0], rtol=1e-6)


def test_the_norm_of_the_lift_is_above_its_largest_eigenvalue():
    """The paper equates them."""
    lift = Lift(*(SchauderBasis(process, 1.0, 6) for process in (fpt.Wiener(), fpt.OrnsteinUhlenbeck(4.0, 1.0))))
    assert np.linalg.norm(lift.matrix().toarray(), 2) > 1.1 * lift.eigenvalues.max()


def assert_converges(errors, *, rate, last):
    """Each error is `rate` times smaller than the one before, or better."""
    errors = np.abs(errors)
    assert (errors[1:] * rate < errors[:-1]).all(), errors
    assert errors[-1] < last, errors


def test_determinant_and_trace_tend_to_their_limits():
    def flow(t):
        return np.exp((1 - np.cos(3 * t)) / 3 - t)

    def variance(t):
        return flow(t) ** 2 * quad(lambda s: (sigma(s) / flow(s)) ** 2, 0, t)[0]

    gap = quad(lambda t: alpha(t) - beta(t), 0, 1)[0]
    trace = gap + quad(lambda t: variance(t) * ((alpha(t) - beta(t)) / sigma(t)) ** 2, 0, 1)[0]
    lifts = [scalar_lift(depth) for depth in (4, 8, 12)]
    assert_converges([lift.determinant - np.exp(gap / 2) for lift in lifts], rate=10, last=1e-3)
    assert_converges([lift.trace - trace for lift in lifts], rate=10, last=1e-3)


def test_in_two_dimensions_the_determinant_follows_the_trace_of_alpha():
    processes = (fpt.GaussMarkov(twisting, mixing), fpt.GaussMarkov([[-1.0, 0.0], [2.0, -1.0]], mixing))
    lifts = [Lift(*(SchauderBasis(process, 1.0, depth) for process in processes)) for depth in (3, 6, 9)]
    assert_converges([lift.log_determinant - 0.5 * (-0.65 + 2) for lift in lifts], rate=5, last=1e-2)


def test_radon_nikodym_derivative_tends_to_girsanovs():
    fine = scalar_lift(15).source
    t, x = fine.times, fine.construct(normals(fine, 20))
    # In Stratonovich's form: Itô's sums converge more slowly than what they are to check.
    gap = beta(t) - alpha(t)
    rate = gap + (beta(t) ** 2 - alpha(t) ** 2) * (x / sigma(t)) ** 2
    girsanov = np.trapezoid(gap * x / sigma(t) ** 2, x) - 0.5 * np.trapezoid(rate, t)
    errors = [scalar_lift(depth).log_radon_nikodym(x[:, :: 2 ** (15 - depth)]) - girsanov for depth in (3, 7, 11)]
    assert girsanov.std() > 0.2
    assert_converges(np.sqrt(np.mean(np.square(errors), axis=1)), rate=8, last=1e-3)


def test_the_derivative_turns_one_law_into_the_other():
    source, target = (SchauderBasis(p, 1.0, 4) for p in (fpt.Wiener(), fpt.OrnsteinUhlenbeck(1.0, 1.0, mean=0.5)))
    x, exact = source.construct(normals(source, 100_000)), 0.5 * (1 - np.exp(-1))

    def weighted_end(lift):
        values = np.exp(lift.log_radon_nikodym(x)) * x[:, -1]
        return Estimate(values.mean(), stats.sem(values))

    assert_within_error(weighted_end(Lift(source, target)), exact)
    with pytest.raises(AssertionError):
        assert_within_error(weighted_end(Lift(source, source)), exact)


def test_itos_formula_holds_in_the_limit():
    basis = SchauderBasis(fpt.GaussMarkov(alpha, sigma, x0=0.3), 1.0, 14)
    paths, errors = basis.construct(normals(basis, 20)), []
    for step in (1024, 32, 1):
        t, x = basis.times[::step], paths[:, ::step]
        change, clock = np.sin(x) - np.sin(0.3), ((1 + 0.5 * t) ** 3 - 1) / 1.5
        differences = [
            change - fpt.ito_integral(np.cos(x), x) + 0.5 * fpt.ito_integral(np.sin(x), clock),
            change - fpt.stratonovich_integral(np.cos(x), x),
            clock - fpt.quadratic_covariation(x, x),
        ]
        errors.append(np.abs(differences).max(axis=2).mean(axis=1))
    for sequence in np.transpose(errors):
        assert_converges(sequence, rate=3, last=0.03)
    assert np.abs(change - fpt.ito_integral(np.cos(x), x)).max(axis=1).mean() > 0.2  # Itô's term is needed.


def test_integration_by_parts_is_exact_at_any_resolution():
    basis = basis_of(TWISTING, "rule")
    x, y = basis.construct(normals(basis, 2, 5))
    product = x * y - (x * y)[:, :1]
    assert_allclose(
        fpt.stratonovich_integral(x, y, axis=-2) + fpt.stratonovich_integral(y, x, axis=-2), product, atol=1e-13
    )
    both = fpt.ito_integral(x, y, axis=-2) + fpt.ito_integral(y, x, axis=-2)
    assert_allclose(both + fpt.quadratic_covariation(x, y, axis=-2), product, atol=1e-13)


def test_covariation_of_two_components_is_the_integral_of_their_shared_noise():
    basis = SchauderBasis(TWISTING.process, 1.0, 10)
    x = basis.construct(normals(basis, 200))
    values = fpt.quadratic_covariation(x[..., 0], x[..., 1])[:, -1]
    assert_within_error(Estimate(values.mean(), stats.sem(values)), 0.5 * (1 - np.cos(1)) + 0.105)


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        (lambda: fpt.Wiener(), TypeError, "target must be a SchauderBasis"),
        (lambda: SchauderBasis(fpt.Wiener(), depth=3), ValueError, "same knots"),
        (lambda: SchauderBasis(fpt.Wiener(x0=1.0), depth=2), ValueError, "same x0"),
        (lambda: SchauderBasis(fpt.Wiener(x0=[0.0, 0.0]), depth=2), ValueError, "same x0"),
        (lambda: SchauderBasis(fpt.Wiener(sigma=0.0), depth=2), ValueError, "no noise"),
    ],
)
def test_bases_that_do_not_match_are_refused(target, error, message):
    with pytest.raises(error, match=message):
        Lift(SchauderBasis(fpt.Wiener(), depth=2), target())


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [([1, 2], [1, 2, 3], "same knots"), ([1], [1], "two knots"), (1, 1, "axis"), ([1, np.nan], [1, 2], "y must")],
)
def test_integrals_refuse_bad_values(y, x, message):
    with pytest.raises(ValueError, match=message):
        fpt.ito_integral(y, x)
