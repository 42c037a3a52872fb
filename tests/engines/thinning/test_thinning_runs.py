"""What a run by thinning promises beside its law: the same paths in any batch, and errors that name their cause."""

import math
import pickle
from functools import reduce
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Between, Holder, Sampled
from fpt._engines.accuracy import Accuracy
from fpt._engines.thinning import patch_tree, thinning_motion
from fpt._engines.thinning.thinning_engine import ThinningEngine
from fpt._problem import pose
from fpt._sampling.shipping import packed
from tests.checks import assert_within_error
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


@pytest.mark.parametrize(("selection", "start"), [(40.0, 0.02), (-300.0, 0.997)])
def test_a_strong_drift_away_from_an_end_does_not_stall_a_path(selection, start):
    gene = fpt.Diffusion(lambda t, x: selection * x * (1 - x), lambda t, x: np.sqrt(x * (1 - x)), start, (0, 1))
    result = fpt.first_passage(gene, Between(0, 1), math.inf, 5000, method="thinning", max_work=1e6, rng=0)
    kimura = math.expm1(-2 * selection * start) / math.expm1(-2 * selection)
    assert_within_error(result.probability("upper"), kimura)


def test_a_patch_in_the_logarithm_covers_its_core_while_sigma_changes():
    process = fpt.Diffusion(
        lambda t, x: 4.5 * x * (1 - x / 9), lambda t, x: 0.27 * x * (1 + 0.4 * np.cos(6.4 * t)), 0.5, POSITIVE
    )
    options = {"horizon": 0.42, "n": 20_000, "rng": 0}
    by_law = fpt.first_passage(process, 0.1, **options).states
    by_thinning = fpt.first_passage(process, 0.1, method="thinning", max_work=1e6, **options).states
    assert stats.ks_2samp(by_law, by_thinning).pvalue > 1e-3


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


@pytest.mark.parametrize(
    ("drift", "sigma", "name"),
    [(0.0, lambda t, x: 1 + np.abs(x - 0.3 * t), "sigma"), (lambda t, x: -np.sign(x - np.sin(t)), 1.0, "the drift")],
)
def test_a_kink_that_moves_is_named(drift, sigma, name):
    with pytest.raises(fpt.BudgetError, match=f"{name} has a kink or a jump that moves .* Smooth it"):
        thinned(fpt.Diffusion(drift, sigma, 0.0), 1.0, 2.0, 100)


def test_a_long_recording_of_sigma_is_named_unless_the_paths_leave_early(monkeypatch):
    monkeypatch.setattr(thinning_motion, "_PATCHES_ON_TRIAL", 30)
    sigma = Sampled(np.arange(10_001) / 1000, np.random.default_rng(0).uniform(0.9, 1.1, 10_001), "step")
    with pytest.raises(fpt.BudgetError, match=r"10,000 samples.*max_work=8e\+07"):
        thinned(fpt.Wiener(0.0, sigma), 5.0, 10.0, 10)
    assert np.isfinite(thinned(fpt.Wiener(0.0, sigma), Between(-0.02, 0.02), 10.0, 10).times).all()


WRAPPERS = {
    "wall": lambda process: fpt.Reflected(process, lower=0.5),
    "jumps": lambda process: fpt.WithJumps(process, 2.0, lambda u: 0.8 * u - 0.4),
    "resets": lambda process: fpt.Resetting(process, 1.0, to=0.8),
}


@pytest.mark.parametrize("core", [fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=1.0), fpt.CIR(1.0, 1.0, 1.0, 1.0)], ids=repr)
@pytest.mark.parametrize("names", [("wall", "jumps"), ("wall", "resets"), ("wall", "jumps", "resets")], ids="+".join)
def test_wrappers_in_any_order_are_sampled_summarized_resumed_and_drawn(core, names, tmp_path):
    first, *others = (reduce(lambda inner, name: WRAPPERS[name](inner), order, core) for order in permutations(names))
    problem, options = (1.5, 1.0), {"rng": 1, "n_jobs": 1}
    result = fpt.first_passage(first, *problem, 200, **options)
    assert result.states.min() >= 0.5
    for process in others:
        assert np.array_equal(fpt.first_passage(process, *problem, 200, **options).times, result.times)
    assert fpt.summarize(first, *problem, 200, times=[0.5], **options).cdf(0.5).value == result.cdf(0.5).value
    fpt.first_passage(first, *problem, 50, checkpoint=tmp_path / "run.npz", **options)
    resumed = fpt.first_passage(first, *problem, 200, checkpoint=tmp_path / "run.npz", **options)
    assert np.array_equal(resumed.states, result.states)
    assert resumed.plot(ax=pytest.importorskip("matplotlib.figure").Figure().subplots()).has_data()
