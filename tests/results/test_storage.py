"""Saving, loading and merging."""

import errno
import json
import math
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import fpt
from boundaries import Ball, Between, Implicit, Lower, Sampled, Upper

from .small_runs import assert_same, solve

FIXTURES = Path(__file__).parents[1] / "data"
PLANE = fpt.Wiener(x0=[0, 0])


def rewrite(path, header=(), **arrays):
    with np.load(path) as archive:
        entries = dict(archive) | arrays
    entries["header"] = json.dumps(json.loads(str(entries["header"])) | dict(header))
    np.savez(path, **{name: entry for name, entry in entries.items() if entry is not None})


@pytest.fixture
def path(tmp_path):
    solve().save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


@pytest.mark.parametrize(
    "make",
    [
        lambda: solve(boundary=lambda t: 1 + t, rng=2**100, first=2**60),
        lambda: solve(PLANE, Ball([0, 0], 1).named("rim ∂"), math.inf),
        lambda: solve(boundary=Between(-1, 1), horizon=math.inf, solver=fpt.summarize, times=[1, math.inf]),
    ],
)
def test_a_result_comes_back_whole(make, tmp_path):
    result = make()
    result.save(tmp_path / "any name")
    assert os.listdir(tmp_path) == ["any name"]
    assert_same(fpt.load(tmp_path / "any name"), result)


@pytest.mark.filterwarnings("ignore:the mean may be infinite")
def test_files_of_version_1_still_load():
    """Each is of paths 100 to 149 of a Wiener process between −1 and 1 + t, with seed 7."""
    sample, summary = fpt.load(FIXTURES / "passages-v1.npz"), fpt.load(FIXTURES / "summary-v1.npz")
    problem = fpt.Wiener(), Between(-1, lambda t: 1 + t), math.inf
    assert (sample.n, sample.first, sample.seed, sample.horizon) == (50, 100, 7, math.inf)
    np.testing.assert_allclose(sample.states, np.where(sample.faces == 0, -1, 1 + sample.times))
    assert summary.cdf(1).value == np.mean(sample.times <= 1)
    assert summary.mean().value == pytest.approx(sample.times.mean())
    assert fpt.merge([sample, solve(*problem, first=150, rng=7)]).n == 70
    assert fpt.merge([summary, solve(*problem, first=150, rng=7).summary([1])]).n == 70


def test_a_truncated_or_damaged_file_is_refused(path):
    whole, original = path.read_bytes(), fpt.load(path)
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="run.npz is (truncated|not a result)"):
            fpt.load(path)
    for place in range(0, len(whole), 13):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        try:
            assert_same(fpt.load(path), original)  # Some bytes of an archive, such as dates, do not matter.
        except ValueError as error:
            assert "run.npz" in str(error)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"header": {"version": 2}}, "version 2"),
        ({"header": {"format": "other"}}, "not a result"),
        ({"header": {"seed": None}}, "damaged"),
        ({"times": np.array([{}], dtype=object)}, "not saved by fpt"),
        ({"states": None}, "'states' is missing"),
        ({"states": np.zeros(3)}, "states has shape"),
        ({"faces": np.full(20, 1, np.int32)}, "faces must be"),
    ],
)
def test_a_foreign_file_is_refused(path, change, words):
    rewrite(path, **change)
    with pytest.raises(ValueError, match=words):
        fpt.load(path)


def test_a_full_disk_destroys_nothing(path, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="could not write .*run.npz") as caught:
        solve(rng=1).save(path)
    assert caught.value.errno == errno.ENOSPC
    assert path.read_bytes() == before and os.listdir(path.parent) == ["run.npz"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_again_keeps_links_and_modes(path):
    path.chmod(0o600)
    path.with_name("link").symlink_to(path)
    solve(rng=1).save(path.with_name("link"))
    assert fpt.load(path).seed == 1 and path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("method", ["bridge", "bisect"])
def test_parts_merge_into_the_whole_run(method):
    part = partial(solve, boundary=Between(-1, lambda t: 1 - t / 2), horizon=4.0, method=method)
    parts = [part(first=first, n=n) for first, n in [(301, 699), (0, 300), (300, 1)]]
    assert_same(fpt.merge(parts), part(n=1000))
    merged, whole = fpt.merge(one.summary([1]) for one in parts), part(n=1000, solver=fpt.summarize, times=[1])
    assert merged.cdf(1).value == whole.cdf(1).value
    assert merged.variance().interval() == pytest.approx(whole.variance().interval(), rel=1e-12)


def test_a_part_from_another_process_merges(tmp_path):
    call = "fpt.first_passage(fpt.Wiener(), lambda t: 1 + t * t, 2.0, 20, rng=0, tol=1e-6).save(sys.argv[1])"
    subprocess.run(
        [sys.executable, "-c", f"import sys, fpt; {call}", tmp_path / "a"], check=True, cwd=FIXTURES.parents[1]
    )
    part = partial(solve, fpt.Wiener(), lambda s: s**2 + 1)
    assert_same(fpt.merge([fpt.load(tmp_path / "a"), part(first=20)]), part(n=40))


def disc(radius):
    return {"process": PLANE, "boundary": Implicit(lambda t, x: radius - np.hypot(*x.T), 1, time_lipschitz=0), "n": 1}


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        ({}, {"first": 19}, "overlap: paths 19 to 19"),
        ({}, {"first": 0}, "overlap"),
        ({}, {"first": 25}, "paths 20 to 24 are missing"),
        ({}, {"rng": 1}, "seed"),
        ({}, {"horizon": 3.0}, "horizon"),
        ({}, {"tol": 1e-5}, "tol"),
        ({}, {"miss": 1e-5}, "miss"),
        ({}, {"method": "bisect"}, "method"),
        ({}, {"solver": fpt.summarize}, "kind"),
        ({"solver": fpt.summarize}, {"solver": fpt.summarize, "times": [1]}, "times"),
        ({}, {"boundary": 1 + 1e-9}, "level of face 'upper'"),
        ({}, {"process": fpt.OrnsteinUhlenbeck(1.0, 1.1)}, "sigma"),
        ({}, {"process": fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=0.1)}, "x0"),
        ({}, {"process": fpt.GaussMarkov(1.0, 1.0)}, "rate"),
        ({"boundary": lambda t: 1 + t}, {"boundary": lambda t: 1 + t + 1e-6 * (abs(t - 1) < 0.01)}, "level"),
        ({"boundary": Sampled([0, 2], [1, 2])}, {"boundary": Sampled([0, 2], [1, 2], "step")}, "level"),
        ({"boundary": Upper(1) & Lower(-1)}, {"boundary": Upper(1) | Lower(-1)}, "arrangement"),
        (disc(1.0), disc(1.1) | {"first": 1}, "function of face"),
    ],
)
def test_parts_that_do_not_fit_are_refused(one, other, words, tmp_path):
    solve(**one).save(tmp_path / "one")
    with pytest.raises(ValueError, match=words):
        fpt.merge([fpt.load(tmp_path / "one"), solve(**{"first": 20} | other)])


def test_closures_made_in_a_loop_are_told_apart():
    parts = [solve(boundary=lambda t: 1 + i * t, first=20 * i) for i in range(2)]  # noqa: B023
    with pytest.raises(ValueError, match="level"):
        fpt.merge(parts)


def test_a_formula_may_fail_at_times_that_no_path_sees():
    part = partial(solve, fpt.Wiener(3.0), lambda t: 1 + math.exp(t - 200), math.inf)
    assert fpt.merge([part(), part(first=20)]).n == 40


@pytest.mark.parametrize(("results", "error"), [([], ValueError), (["run.npz"], TypeError), (3, TypeError)])
def test_merge_wants_results(results, error):
    with pytest.raises(error, match="results"):
        fpt.merge(results)
