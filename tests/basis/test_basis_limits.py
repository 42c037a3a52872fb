"""The basis on random, extreme and invalid input."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy.linalg import expm

import fpt
from boundaries import Sampled
from fpt import SchauderBasis

from .basis_cases import PARTITIONS, normals

entries = st.integers(-4, 4).map(lambda n: n / 2)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.data(), st.integers(1, 4), st.integers(1, 3), st.integers(0, 3))
def test_any_constant_process_on_any_partition(data, d, m, depth):
    """Half-integers make defective drifts and noise of low rank common."""
    alpha, sigma = (data.draw(arrays(float, shape, elements=entries, fill=st.nothing())) for shape in ((d, d), (d, m)))
    steps = data.draw(arrays(float, 2**depth, elements=st.floats(0.05, 1.0)))
    basis = SchauderBasis(fpt.GaussMarkov(alpha, sigma, x0=np.ones(d)), partition=np.cumsum([0, *steps]) / 2**depth)
    psi = basis.psi_matrix().toarray().reshape(2**depth, d, -1)
    for t, rows in zip(basis.times[basis.order], psi, strict=True):
        blocks = expm(t * np.block([[-alpha, sigma @ sigma.T], [np.zeros((d, d)), alpha.T]]))  # Van Loan's formula.
        covariance = blocks[d:, d:].T @ blocks[:d, d:]
        assert_allclose(rows @ rows.T, covariance, atol=1e-9 * (1 + covariance.max()))
    states = basis.construct(normals(basis))
    assert_allclose(basis.construct(basis.coefficients(states)), states, atol=1e-7 * np.abs(states).max())


@pytest.mark.parametrize(
    ("process", "horizon"),
    [
        (fpt.OrnsteinUhlenbeck(1e6, 1.0, mean=1.0), 1e3),
        (fpt.OrnsteinUhlenbeck(lambda t: 20 + np.sin(t), 1.0), 50.0),
        (fpt.OrnsteinUhlenbeck(1.0, 1e-100), 1.0),
        (fpt.Wiener(), 1e-30),
        (fpt.Wiener(), 1e30),
        (fpt.Rotation([[0, 1e4], [-1e4, 0]]), 100.0),
        (fpt.GaussMarkov([[-1e5, 0.0], [1.0, -0.01]], [1.0, 0.0]), 100.0),
    ],
    ids=["stiff", "long and varying", "faint", "brief", "long", "fast rotation", "two time scales"],
)
def test_extreme_scales_keep_the_inverse(process, horizon):
    basis = SchauderBasis(process, horizon, 6)
    xi = normals(basis)
    states = basis.construct(xi)
    assert_allclose(basis.coefficients(states), xi, atol=1e-7)
    assert_allclose(basis.energy(states), np.square(xi).sum(), rtol=1e-7)


@pytest.mark.parametrize("process", [fpt.OrnsteinUhlenbeck(2.0, 1.0, 0.5), fpt.Rotation([[0, 1], [-1, 0]])], ids=repr)
def test_a_deep_basis_refines_a_shallow_one_in_linear_memory(process):
    deep, shallow = (SchauderBasis(process, 1.0, depth) for depth in (16, 5))
    xi = normals(deep)
    shallow.coefficients(shallow.construct(xi[:32]))  # Compiling takes memory too.
    tracemalloc.start()
    states = deep.construct(xi)
    back, peak = deep.coefficients(states), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * xi.nbytes
    assert_allclose(back, xi, atol=1e-10)
    assert_allclose(states[:: 2**11], shallow.construct(xi[:32]), atol=1e-13)


@pytest.mark.parametrize("partition", PARTITIONS.values(), ids=PARTITIONS)
def test_a_basis_is_immutable_and_can_be_pickled(partition):
    basis = SchauderBasis(fpt.OrnsteinUhlenbeck(1.0, 1.0), 1.5, 3, partition=partition)
    lift = pickle.loads(pickle.dumps(fpt.Lift(basis, basis)))
    assert np.array_equal(lift.source.construct(normals(basis)), basis.construct(normals(basis)))
    with pytest.raises(AttributeError):
        basis.depth = 4
    with pytest.raises(ValueError, match="read-only"):
        basis.times[1] = 0.2


def test_a_drift_may_come_close_to_its_pole():
    """This is the Brownian bridge."""
    t = np.array([0.5, 1 - 1e-4, 1 - 1e-8])
    basis = SchauderBasis(fpt.GaussMarkov(lambda t: -1 / (1 - t), 1.0), t[-1], 2)
    assert_allclose(basis.conditional_covariance(t, times=[0.0]), t * (1 - t), rtol=1e-6)


def test_states_that_no_noise_can_bring_are_impossible():
    basis = SchauderBasis(fpt.Wiener(sigma=[[1.0], [2.0]]), depth=1)
    along, across = [[0, 0], [1, 2], [0, 0]], [[0, 0], [1, 2.1], [0, 0]]
    assert_allclose(basis.energy([along, across]), [4.0, np.inf])
    assert_allclose(basis.log_density([along, across]), [-2 - np.log(np.pi), -np.inf])
    for call in (lambda: basis.coefficients(across), lambda: basis.pin(np.zeros((2, 2)), [1.0, 1.0])):
        with pytest.raises(ValueError, match="cannot reach"):
            call()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"process": 1.0}, TypeError, "process must be"),
        ({"horizon": 0.0}, ValueError, "horizon"),
        ({"horizon": np.inf}, ValueError, "horizon"),
        ({"depth": -1}, ValueError, "depth"),
        ({"depth": 2.5}, TypeError, "depth"),
        ({"depth": 40}, ValueError, "the most is"),
        ({"depth": 29, "partition": lambda left, right: (left + right) / 2}, fpt.BudgetError, "lower depth"),
        ({"depth": 29, "process": fpt.Wiener(np.sin)}, fpt.BudgetError, "lower depth"),
        ({"partition": [0, 0.2, 0.5, 1]}, ValueError, r"2\*\*depth \+ 1 times"),
        ({"partition": [0.1, 0.5, 1]}, ValueError, "from 0 on"),
        ({"partition": [0, 1, 1]}, ValueError, "must increase"),
        ({"partition": [0, 0.5, 1], "horizon": 2.0}, ValueError, "ends at 1.0"),
        ({"partition": [0, 0.5, 1], "depth": 2}, ValueError, "needs 5"),
        ({"partition": lambda left, right: right}, ValueError, "strictly between"),
        ({"partition": lambda left, right: np.nan}, ValueError, "partition"),
        ({"process": fpt.GaussMarkov(1000.0, 1.0)}, ValueError, "grows beyond"),
        ({"process": fpt.GaussMarkov(lambda t: 1000 + t, 1.0)}, ValueError, "grows beyond"),
        ({"process": fpt.GaussMarkov(lambda t: -1e9 - t, 1.0)}, fpt.BudgetError, "relaxation times"),
        ({"process": fpt.GaussMarkov(lambda t: -1 / (1 - t), 1.0)}, fpt.BudgetError, "near t=1, which is too fast"),
        ({"process": fpt.Wiener(Sampled([0, 0.5], [1, 2]))}, ValueError, "drift"),
    ],
)
def test_bad_bases_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        SchauderBasis(**{"process": fpt.Wiener()} | arguments)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("construct", ([1.0, 2.0, 3.0],), r"xi must have shape \(..., 2\)"),
        ("construct", (np.array([1.0, np.nan]),), "xi must"),
        ("coefficients", ([1.0, 2.0, 3.0],), "must start at x0"),
        ("psi", (2, 2, 0.5), "k must be below 2"),
        ("psi", (60, 0, 0.5), "n must be at most"),
        ("phi", (1, 0, np.nan), "t must"),
        ("partial_sum", ([1.0, 2.0], 1.1), "between 0 and horizon"),
        ("conditional_covariance", (0.5, -0.1), "s must lie"),
        ("pin", ([1.0, 2.0], [1.0, 2.0]), "end must be one state"),
    ],
)
def test_bad_arguments_are_refused(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(SchauderBasis(fpt.Wiener(), depth=1), method)(*arguments)


@pytest.mark.parametrize("process", [fpt.OrnsteinUhlenbeck(1, 1), fpt.GaussMarkov(lambda t: -t, 1, x0=[0, 1])])
def test_cutting_the_work_into_short_calls_changes_no_bit(process, monkeypatch):
    def results():
        basis = fpt.SchauderBasis(process, depth=7)
        xi = np.random.default_rng(0).normal(size=(3, 128, *np.shape(process.x0)))
        return basis.construct(xi), basis.partial_sum(xi, [0.3, 0.9]), fpt.Path(process, 1.0, rng=0).coefficients(7)

    expected = results()
    for module in ("_numerics.calls", "_basis.tree"):
        monkeypatch.setattr(f"fpt.{module}.WORK_A_CALL", 130)
    for actual, whole in zip(results(), expected, strict=True):
        np.testing.assert_array_equal(actual, whole)


def test_a_basis_or_a_linearization_that_memory_cannot_hold_is_refused(monkeypatch):
    monkeypatch.setattr("fpt._numerics.memory.memory_limit", lambda: 10**8)
    with pytest.raises(fpt.BudgetError, match="lower depth"):
        fpt.SchauderBasis(fpt.Wiener(), depth=26)
    with pytest.raises(fpt.BudgetError, match="fewer than 40 components"):
        fpt.linearize(lambda t, x: -x, 0.1, np.ones(40), 1.0)
