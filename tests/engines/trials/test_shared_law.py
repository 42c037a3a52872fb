"""The short way to a fit's densities, against the long way of `logpdf`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boundaries import Sampled
from fpt._engines.law.span_series import _LONG_PIECES, _SKETCH_STRIDE, _layout
from fpt._engines.trials import shared_law
from fpt._numerics.vectors import NODE_COUNT
from fpt.decision import DDM

TIMES = np.array([0.1, 0.3, 0.35, 0.5, 0.8, 1.2, 1.9])
CHOICES = np.array([1, 0, 1, 0, 1, 0, 1])
BOUNDS = {
    "flat": 0.9,
    "collapsing": lambda t: 1.2 * np.exp(-t),
    "meeting": lambda t: 1.0 - t,
    "recorded": Sampled([0.0, 0.5, 2.0], [1.0, 0.6, 0.5]),
}


def model(drift=1.0, nondecision=0.3, rate=1.0, lapse=0.02):
    return DDM(drift, lambda t: np.exp(-rate * t), nondecision=nondecision, leak=1.0, lapse=lapse, lapse_window=2.0)


@given(
    bound=st.sampled_from(list(BOUNDS)),
    drift=st.floats(-4, 4),
    nondecision=st.sampled_from([0.0, 0.3, 0.31, 2.5]),
    lapse=st.sampled_from([0.0, 0.05, 1.0]),
    window=st.sampled_from([1.0, 2.0]),
)
def test_it_agrees_with_the_general_way(bound, drift, nondecision, lapse, window):
    ddm = DDM(drift, BOUNDS[bound], nondecision=nondecision, leak=0.5, lapse=lapse, lapse_window=window)
    logs = ddm._log_likelihoods(TIMES, CHOICES, 1e-8, {})
    np.testing.assert_allclose(logs, ddm._log_likelihoods(TIMES, CHOICES, 1e-8, None), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(
    ("change", "laws"),
    [({"nondecision": 0.301}, 0), ({"nondecision": 0.299}, 1), ({"drift": 1.001}, 1), ({"rate": 1.001}, 1)],
    ids=str,
)
def test_a_law_is_solved_again_only_if_it_changes_or_must_reach_further(change, laws, monkeypatch):
    meshes, solved, solve = {}, [], shared_law.RowLaw.solve
    first = model()._log_likelihoods(TIMES, CHOICES, 1e-8, meshes)
    exact = model(**change).logpdf(TIMES, CHOICES)
    monkeypatch.setattr(shared_law.RowLaw, "solve", lambda *arguments: solved.append(solve(*arguments)))
    logs = model(**change)._log_likelihoods(TIMES, CHOICES, 1e-8, meshes)
    assert len(solved) == laws
    np.testing.assert_allclose(logs, exact, atol=1e-7)
    assert np.abs(logs - first).max() > 1e-4


def test_a_pulse_that_appears_on_a_held_mesh_is_seen():
    def pulsed(height):
        return DDM(lambda t: 1 + height * (np.abs(t - 0.4003) < 4e-4), 1.0)

    meshes = {}
    without = pulsed(0.0)._log_likelihoods(TIMES, CHOICES, 1e-8, meshes)
    logs = pulsed(100.0)._log_likelihoods(TIMES, CHOICES, 1e-8, meshes)
    np.testing.assert_allclose(logs, pulsed(100.0).logpdf(TIMES, CHOICES), atol=1e-6)
    assert np.abs(logs - without).max() > 0.05


@pytest.mark.parametrize("is_first", [True, False])
def test_a_sketch_leaves_each_piece_the_probes_that_the_kernel_loads(is_first):
    assert np.diff(_layout(max(_LONG_PIECES), is_first, _SKETCH_STRIDE)[2]).min() >= NODE_COUNT
