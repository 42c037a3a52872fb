"""Samples that are drawn from the law."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Ball, Between, Sampled
from fpt._engines.law.quantile_table import quantile_table
from tests.checks import assert_within_error, sample_mean
from tests.engines.known_laws import LAWS, SCALAR_LAWS
from tests.engines.law.random_problems import random_problem


@pytest.mark.parametrize("known", [known for known in SCALAR_LAWS if known.name != "membrane"], ids=str)
def test_known_laws(known):
    known.check(known.solve(n=400_000, method="inversion", rng=1, n_jobs=1))


@pytest.mark.parametrize("name", ["ou_sine", "cusp"])
def test_the_table_inverts_the_cdf(name):
    known = LAWS[name]
    law = fpt.passage_law(known.process, known.boundary, known.horizon)
    rows = quantile_table(law._reader.solution.pieces, 1e-10).rows
    rows = rows[~rows["is_atom"]]
    shares = np.random.default_rng(0).random((len(rows), 1))
    times = np.sum(rows["powers"] * shares ** np.arange(rows["powers"].shape[1]), axis=1)
    wanted = law.probability() * (rows["start"] + shares[:, 0] / rows["stretch"])
    assert law.cdf(times) == pytest.approx(wanted, abs=2e-10)


@pytest.mark.parametrize("seed", range(12))
def test_times_and_states_have_the_law_of_the_walk(seed):
    problem = random_problem(seed)
    drawn, walked = (
        fpt.first_passage(problem.process, problem.boundary, problem.horizon, 20_000, method=method, rng=seed, n_jobs=1)
        for method in ("inversion", "auto")
    )
    for values in (lambda result: result.states, lambda result: np.minimum(result.times, 99) + 100 * result.faces):
        assert stats.ks_2samp(values(drawn).round(6), values(walked).round(6), method="asymp").pvalue > 1e-4


def test_states_in_an_atom_and_at_the_horizon_keep_the_martingale():
    region = Between(lambda t: t - 1, Sampled([0, 0.5], [1.5, 0.2], "step"))
    result = fpt.first_passage(fpt.Wiener(0.5), region, 0.6, 400_000, method="inversion", rng=0, n_jobs=1)
    assert_within_error(sample_mean(result.states - 0.5 * np.minimum(result.times, 0.6)), 0)
    assert (result.states[result.times == 0.5] >= 0.2).all() and (result.times == 0.5).any()
    assert result.states[result.faces == 0] == pytest.approx(result.times[result.faces == 0] - 1)
    assert (result.faces[~result.hit] == -1).all() and not result.hit.all()


def test_paths_that_never_cross():
    result = fpt.first_passage(fpt.Wiener(-1), 0.5, math.inf, 100_000, method="inversion", rng=0, n_jobs=1)
    assert_within_error(result.probability(), math.exp(-1))
    assert np.isfinite(result.states).all()


def test_a_path_depends_only_on_the_seed_and_its_index(tmp_path):
    def solve(n, **options):
        return LAWS["collapsing"].solve(n=n, method="inversion", rng=5, **options)

    whole = solve(150_001, n_jobs=1)
    for other in (solve(150_001, n_jobs=2), fpt.merge([solve(77, n_jobs=1), solve(149_924, first=77, n_jobs=1)])):
        assert (other.times == whole.times).all() and (other.faces == whole.faces).all()
        assert (other.states == whole.states).all()
    whole.save(tmp_path / "result.npz")
    assert fpt.load(tmp_path / "result.npz").method == pickle.loads(pickle.dumps(whole)).method == "inversion"
    assert not whole.certified and 0 < whole.miss_bound < 1e-9


def test_a_start_on_the_boundary():
    result = fpt.first_passage(fpt.Wiener(x0=2), Between(-1, 1), 1, 5, method="inversion", rng=0)
    assert (result.times == 0).all() and (result.states == 2).all() and (result.faces == 1).all()


def test_it_is_used_only_when_asked_for_and_where_it_applies():
    assert LAWS["ou_level"].solve(n=10, rng=0).method == "bridge"
    with pytest.raises(ValueError, match="scalar process.*method='auto'"):
        fpt.first_passage(fpt.Wiener(x0=[0, 0]), Ball([0, 0], 1), 1, method="inversion")
    with pytest.raises(ValueError, match="rare=True"):
        fpt.first_passage(fpt.Wiener(), 1, 1, method="inversion", rare=True)
