"""What a run by thinning promises beside its law: the same paths in any batch, and errors that name their cause."""

import math
import pickle

import numpy as np
import pytest

import fpt
from boundaries import Holder
from fpt._engines.accuracy import Accuracy
from fpt._engines.thinning import patch_tree
from fpt._engines.thinning.thinning_engine import ThinningEngine
from fpt._problem import pose
from fpt._sampling.shipping import packed
from tests.engines.thinning.diffusion_laws import POSITIVE, thinned

SMILE = fpt.Diffusion(lambda t, x: -x, lambda t, x: 1 + 0.3 * np.abs(x) + 0.2 * np.sin(t), 0.0)


@pytest.mark.parametrize(
    ("process", "boundary"),
    [
        (fpt.WithJumps(SMILE, 5.0, lambda u: u - 0.5), 1.0),
        (fpt.Resetting(fpt.CIR(1.0, 0.25, 1.0, 0.0), 1.0), lambda t: 0.5 + 0.2 * np.sin(t)),
        (fpt.Reflected(SMILE, lower=-0.2), Holder(lambda t: 0.8 + abs(t - 0.4) ** 0.5, 0.5, 1.0)),
    ],
)
def test_a_path_has_the_same_bits_in_any_batch(process, boundary):
    whole, part = thinned(process, boundary, 1.0, 300), thinned(process, boundary, 1.0, 20, first=280)
    assert np.array_equal(whole.times[280:], part.times)
    assert np.array_equal(whole.states[280:], part.states)


def test_a_sampler_that_is_sent_to_a_worker_gives_the_same_paths():
    sampler = ThinningEngine().sampler(pose(fpt.Resetting(SMILE, 1.0), 0.3, 1.0), Accuracy(), 0)
    here = sampler(0, 100, lambda: None)[0]
    there = pickle.loads(packed(sampler)[1])(0, 100, lambda: None)[0]
    assert np.array_equal(here.times, there.times)


def test_the_result_states_its_engine_and_its_error():
    result = fpt.first_passage(fpt.Resetting(SMILE, 1.0), 1.0, 1.0, 100, rng=0)
    assert (result.engine, result.method, result.certified) == ("thinning", "thinning", False)
    assert 0 < result.miss_bound < 2e-9


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (fpt.Diffusion(lambda t, x: x * x, 1.0, 1.0), "explodes"),
        (fpt.Diffusion(lambda t, x: np.exp(x), 0.0, 1.0), "explodes"),
        (fpt.Diffusion(lambda t, x: np.log(x), 1.0, 1.0), "drift is NaN .* pass the domain"),
        (fpt.Diffusion(lambda t, x: np.sqrt(2 - t), 1.0, 1.0), "drift is NaN at t=2,"),
        (fpt.Diffusion(-1.0, lambda t, x: np.where(x > 0, 1.0, -1.0), 1.0), "sigma must not be negative"),
        (fpt.Diffusion(lambda t, x: -1 / x, 1.0, 1.0), "singular near t=0, x=0"),
        (fpt.Diffusion(0.0, 1.0, 1.0, POSITIVE), "reaches the end of the domain at x=0"),
        (fpt.Diffusion(-1.0, 0.0, 1.0, POSITIVE), "reaches the end of the domain at x=0"),
        (fpt.Diffusion(0.0, lambda t, x: np.where(x > 0, 1.0, 1 + t), 1.0), "sigma jumps at x=0"),
        (fpt.WithJumps(fpt.CIR(1.0, 1.0, 1.0, 1.0), 1.0, -2.0), "outside the domain"),
    ],
)
def test_what_cannot_be_followed_is_named(process, message):
    with pytest.raises(ValueError, match=message):
        thinned(process, -50.0, 5.0, 200)


def test_a_fault_where_no_path_goes_is_no_error():
    process = fpt.Diffusion(lambda t, x: -5 * x + 0 * np.log(4 - x * x), 0.5, 0.0)
    assert np.isinf(thinned(process, 10.0, 2.0, 200).times).all()


def test_an_explosion_beyond_a_moving_barrier_is_no_error():
    process = fpt.Diffusion(lambda t, x: np.exp(x), 1.0, 0.0)
    assert np.isfinite(thinned(process, lambda t: 30 + np.sin(t), 3.0, 20).times).any()


def test_a_barrier_out_of_reach_runs_out_of_budget():
    with pytest.raises(fpt.BudgetError, match="max_work"):
        thinned(fpt.Diffusion(lambda t, x: -(x**3), 1.0, 0.0), 5.0, math.inf, 100, max_work=1e5)


def test_the_patches_are_limited(monkeypatch):
    monkeypatch.setattr(patch_tree, "MAX_PATCHES", 32)
    with pytest.raises(fpt.BudgetError, match="too rough"):
        thinned(fpt.Diffusion(lambda t, x: np.sin(100 * x), 1.0, 0.0), 5.0, 1.0, 100)
