"""The law of each face: joint for cdf and pdf, and conditional for the others."""

import math
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import fpt
from boundaries import Between

from ..checks import assert_within_error
from .drawn import sample_of

FIXTURES = Path(__file__).parents[1] / "data"
CORRIDOR, TIMES = (fpt.Wiener(0.5), Between(-1, 1.5)), [0.3, 1.0, 2.0]


class Side:
    """The law of leaving a corridor by the level at `gap`, with the drift toward it, by eigenfunctions."""

    def __init__(self, gap, drift, width=2.5):
        k = np.arange(1, 20_001)
        self.rates = (drift**2 + (k * np.pi / width) ** 2) / 2
        self.heights = np.pi / width**2 * math.exp(drift * gap) * k * np.sin(k * np.pi * gap / width)
        self.chance = math.expm1(-2 * drift * (width - gap)) / math.expm1(-2 * drift * width)
        self.mean = np.sum(self.heights / self.rates**2) / self.chance
        self.variance = 2 * np.sum(self.heights / self.rates**3) / self.chance - self.mean**2

    def pdf(self, t):
        return np.exp(-np.multiply.outer(t, self.rates)) @ self.heights

    def cdf(self, t):
        return self.chance - np.exp(-np.multiply.outer(t, self.rates)) @ (self.heights / self.rates)

    def quantile(self, q):
        return optimize.brentq(lambda t: self.cdf(t) - q * self.chance, 0.01, 50)


SIDES = {"lower": Side(1.0, -0.5), "upper": Side(1.5, 0.5)}


def asks(face):
    return [lambda r: r.cdf(TIMES, face=face), lambda r: r.mean(face=face), lambda r: r.variance(face=face)]


def assert_agree(one, other, faces=("lower", "upper")):
    for ask in (ask for face in faces for ask in asks(face)):
        np.testing.assert_allclose(ask(one).value, ask(other).value, rtol=1e-10)
        np.testing.assert_allclose(ask(one).interval(), ask(other).interval(), rtol=1e-9)


@pytest.mark.parametrize("rare", [False, True])
def test_each_face_has_its_exact_law(rare):
    result = fpt.first_passage(*CORRIDOR, math.inf, 100_000, rare=rare, rng=1)
    for face, side in SIDES.items():
        assert_within_error(result.cdf(TIMES, face=face), side.cdf(TIMES))
        assert_within_error(result.pdf(TIMES, face=face), side.pdf(TIMES))
        assert_within_error(result.quantile([0.1, 0.9], face=face), [side.quantile(0.1), side.quantile(0.9)])
        assert_within_error(result.mean(face=face), side.mean)
        assert_within_error(result.variance(face=face), side.variance)


@pytest.mark.parametrize("options", [{}, {"rare": True}, {"method": "bisect", "tol": 1e-3}], ids=str)
def test_cdf_and_pdf_add_up_over_the_faces(options):
    result = fpt.first_passage(*CORRIDOR, 2.0, 10_000, rng=2, **options)
    for ask in (result.cdf, result.pdf, lambda t, face: result.pdf(t, 0.2, face)):
        np.testing.assert_allclose(ask(TIMES, face=0).value + ask(TIMES, face=1).value, ask(TIMES, face=None).value)


def test_with_survivors_a_face_means_leaving_by_it_before_the_horizon():
    result = fpt.first_passage(*CORRIDOR, 1.0, 5000, rng=3)
    times = result.times[result.faces == 1]
    assert result.mean(face="upper").value == pytest.approx(times.mean())
    assert result.variance(face="upper").value == pytest.approx(times.var(ddof=1))
    assert result.quantile(0.9, face="upper").value == np.quantile(times, 0.9, method="inverted_cdf")
    assert result.cdf(1.0, face="upper").value == result.probability("upper").value


@pytest.mark.parametrize("options", [{}, {"rare": True}, {"method": "bisect", "tol": 0.05}, {"tol": 0.05}], ids=str)
def test_faces_survive_summaries_files_merging_and_checkpoints(options, tmp_path):
    def summarize(n, **more):
        return fpt.summarize(*CORRIDOR, 3.0, n, times=TIMES, rng=4, **options, **more)

    sample = fpt.first_passage(*CORRIDOR, 3.0, 6000, rng=4, **options)
    summarize(2500, checkpoint=tmp_path / "run")
    assert_agree(fpt.merge([fpt.load(tmp_path / "run"), summarize(3500, first=2500)]), sample)
    assert_agree(summarize(6000, checkpoint=tmp_path / "run"), sample)
    assert_agree(pickle.loads(pickle.dumps(sample.summary(TIMES))), sample)


def test_times_that_no_tilt_covers_are_doubted_also_after_saving(tmp_path):
    rng = np.random.default_rng(0)
    sample = sample_of(rng.random(2000), rng.integers(0, 2, 2000), weights=np.full(2000, 1e-9))
    sample._changed(_aimed=((-1.0, math.inf), (-1.0, math.inf), (-1.0, 0.5))).summary([0.4]).save(tmp_path / "run")
    summary = fpt.load(tmp_path / "run")
    with warnings.catch_warnings(action="error"):
        assert summary.cdf(0.4, face=1).value < summary.probability(0).value
    for ask in (summary.probability, summary.mean, lambda face: summary.cdf(math.inf, face)):
        with pytest.warns(fpt.AccuracyWarning, match="tilts do not cover .* by face 'face 1'") as caught:
            ask(1)
        assert caught[0].filename == __file__


def test_a_face_that_no_path_took():
    sample = fpt.first_passage(fpt.Wiener(), Between(-1, 30), 1.0, 100, rng=0)
    assert sample.pdf(0.5, face="upper").value == sample.summary([0.5]).cdf(0.5, face="upper").value == 0
    for ask in (sample.mean, sample.summary().variance, lambda face: sample.quantile(0.5, face)):
        with pytest.raises(ValueError, match="none of the 100 paths left by it. Raise n"):
            ask(face="upper")
        with pytest.raises(ValueError, match="the faces are"):
            ask(face="top")
    with pytest.raises(TypeError, match="write face='upper'"):
        sample.pdf(0.5, "upper")


def test_a_run_can_wait_for_the_mean_of_a_face_that_its_first_paths_miss():
    problem = fpt.Wiener(-1.0), Between(-1, 4.5), math.inf
    assert not fpt.summarize(*problem, 1024, rng=1).probability("upper").value
    mean = fpt.summarize(*problem, rtol=0.05, watch=lambda s: s.mean(face="upper"), rng=1).mean(face="upper")
    assert_within_error(mean, 5.5 / math.tanh(5.5) - 1 / math.tanh(1))


def test_an_old_summary_opens_and_resumes_and_says_what_it_lacks(tmp_path):
    shutil.copy(FIXTURES / "summary-v1.npz", tmp_path / "run")
    problem = fpt.Wiener(), Between(-1, lambda t: 1 + t), math.inf
    resumed = fpt.summarize(*problem, 80, times=[1], first=100, tol=1e-6, checkpoint=tmp_path / "run")
    assert resumed.n == 80
    for summary in (fpt.load(FIXTURES / "summary-v1.npz"), resumed, fpt.load(tmp_path / "run")):
        assert summary.cdf(math.inf, face="lower").value == summary.probability("lower").value > 0
        for ask in (lambda r: r.cdf(1, face="lower"), lambda r: r.mean(face=0), lambda r: r.variance(face=0)):
            with pytest.raises(ValueError, match="by face: .* earlier version .* Run summarize again"):
                ask(summary)


@pytest.mark.parametrize("kind", ["plain", "rare"])
def test_old_pickles_keep_their_estimates(kind):
    """They are of 300 paths of W + t / 2 between −1 and 1."""
    old = pickle.loads((FIXTURES / "results-v1.pickle").read_bytes())[kind]
    for estimate, interval in zip(old["estimates"], old["intervals"], strict=True):
        np.testing.assert_allclose(estimate.interval(), interval, rtol=1e-12)
    assert old["summary"].mean().value == pytest.approx(old["sample"].mean().value)
    assert old["summary"].cdf(1).interval() == pytest.approx(old["sample"].cdf(1).interval())
    assert_within_error(old["sample"].mean(face="upper"), 2 * math.tanh(0.5))


def many_faces(seed):
    rng = np.random.default_rng(seed)
    return sample_of(rng.exponential(size=4000), rng.integers(0, 2000, 4000), horizon=3.0, face_count=2000)


def test_a_summary_of_thousands_of_faces_and_times_stays_small(tmp_path):
    parts, grid = [many_faces(0), many_faces(1)._changed(first=4000)], np.append(np.linspace(0, 3, 1000), TIMES)
    fpt.merge(part.summary(grid) for part in parts).save(tmp_path / "run")
    assert (tmp_path / "run").stat().st_size < 1e6  # A full table of counts would take 16 MB.
    busiest = np.argsort(np.bincount(fpt.merge(parts).faces + 1)[1:])[-3:].tolist()
    assert_agree(fpt.load(tmp_path / "run"), fpt.merge(parts), faces=busiest)


def test_past_the_limit_of_cells_only_the_cdf_by_face_is_given_up(monkeypatch):
    monkeypatch.setattr("fpt._results.statistics.MOST_CELLS", 5)
    sample = fpt.first_passage(*CORRIDOR, 3.0, 1000, rng=4)
    summary = sample.summary(TIMES)
    assert summary.cdf(1).value == sample.cdf(1).value and summary.mean(face=0).value == sample.mean(face=0).value
    with pytest.raises(ValueError, match="Pass fewer times"):
        summary.cdf(1, face=0)
