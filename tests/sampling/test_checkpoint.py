"""Runs that are killed, and resumed."""

import errno
import math
import os
import signal
import subprocess
import time

import pytest

import fpt
from fpt._sampling import checkpoint

from ..results.small_runs import OU, assert_same, solve
from .scripts import posix_only, start

# The third write stops between its data and its renaming, which is the worst moment to be killed.
DOOMED = """
import math, os, sys, time
import fpt, fpt._sampling.checkpoint as checkpoint
checkpoint._SHORTEST_PAUSE = checkpoint._PAUSE_IN_WRITES = 0
writes = []
os.fsync = lambda _: writes.append(1) or len(writes) < 3 or print(flush=True) or time.sleep(600)
options = {"atol": 0.02} if sys.argv[1] == "summarize" else {}
solver = getattr(fpt, sys.argv[1])
solver(fpt.OrnsteinUhlenbeck(1, 1), 1.0, math.inf, 200_000, n_jobs=2, checkpoint=sys.argv[2], **options)
"""


@posix_only
@pytest.mark.parametrize(("solver", "options"), [(fpt.first_passage, {}), (fpt.summarize, {"atol": 0.02})])
def test_a_killed_run_resumes_to_the_same_answer(solver, options, tmp_path):
    path = tmp_path / "run.npz"
    with start(DOOMED, solver.__name__, path, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.kill()
    assert child.returncode == -signal.SIGKILL and len(os.listdir(tmp_path)) == 2
    saved = fpt.load(path)
    resumed = solver(OU, 1.0, math.inf, 200_000, checkpoint=path, **options)
    assert 0 < saved.n < resumed.n and os.listdir(tmp_path) == ["run.npz"]
    assert_same(resumed, solver(OU, 1.0, math.inf, 200_000, rng=saved.seed, **options))
    assert_same(fpt.load(path), resumed)


@pytest.mark.parametrize("solver", [fpt.first_passage, fpt.summarize])
def test_only_the_missing_paths_are_solved(solver, tmp_path, monkeypatch):
    from fpt._engines.search import search_sampler as sampler

    march, solved = sampler.march, []
    monkeypatch.setattr(sampler, "march", lambda *arguments: solved.append(arguments[4]) or march(*arguments))
    for n, missing in [(100, 100), (100, 0), (250, 150)]:
        solved.clear()
        assert solve(n=n, first=7, solver=solver, checkpoint=tmp_path / "run").n == n
        assert sum(solved) == missing


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"boundary": lambda t: 1 + 2 * t}, "another run.*level"),
        ({"rng": 1}, "another run.*seed"),
        ({"first": 1}, "another run.*first"),
        ({"solver": fpt.summarize}, "another run.*kind"),
        ({"n": 10}, "already has 20 paths"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(other, words, tmp_path):
    options = {"boundary": lambda t: 1 + t, "checkpoint": tmp_path / "run"}
    solve(**options)
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=words):
        solve(**options | other)
    assert (tmp_path / "run").read_bytes() == before


def test_a_truncated_checkpoint_or_another_file_is_refused_and_kept(tmp_path):
    path = tmp_path / "run"
    solve(checkpoint=path)
    for content in (path.read_bytes()[:-40], b"my notes", b""):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="cannot resume"):
            solve(checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(FileNotFoundError, match="folder"):
        solve(checkpoint=tmp_path / "nowhere" / "run")


@posix_only
def test_a_disk_that_fills_leaves_a_checkpoint_to_resume(tmp_path):
    """A limit on the size of files makes the system refuse a write part of the way through."""
    script = """
import resource, sys
import fpt, fpt._sampling.checkpoint as checkpoint
checkpoint._SHORTEST_PAUSE = checkpoint._PAUSE_IN_WRITES = 0
solve = lambda n, **options: fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), 1.0, 2.0, n, rng=0, tol=1e-6, **options)
solve(1)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
solve(10_000, checkpoint=sys.argv[1])
"""
    with start(script, tmp_path / "run", stderr=subprocess.PIPE) as child:
        assert "could not write" in child.stderr.read().splitlines()[-1]
    assert os.listdir(tmp_path) == ["run"] and 0 < fpt.load(tmp_path / "run").n < 10_000
    assert_same(solve(n=10_000, checkpoint=tmp_path / "run"), solve(n=10_000))


def test_writes_wait_for_their_pause(tmp_path, monkeypatch):
    writes = []
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    monkeypatch.setattr(checkpoint.Result, "save", lambda result, path: writes.append(result.n))
    solve(n=1600, checkpoint=tmp_path / "run")
    assert writes == [100, 1600]


def block_replacements(monkeypatch, is_blocked):
    """As Windows does while another program has the file open."""
    replace, saves = os.replace, []

    def replace_unless_open(source, target):
        if source not in saves:
            saves.append(source)
        if is_blocked(len(saves)):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    solve()  # Compiled code is written by replacement too.
    monkeypatch.setattr(os, "replace", replace_unless_open)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    monkeypatch.setattr(checkpoint, "_SHORTEST_PAUSE", 0)
    monkeypatch.setattr(checkpoint, "_PAUSE_IN_WRITES", 0)
    return saves


def test_a_reader_that_blocks_the_file_for_a_while_does_not_end_the_run(tmp_path, monkeypatch):
    saves = block_replacements(monkeypatch, lambda save: save in (3, 4))
    result = solve(n=1600, checkpoint=tmp_path / "run")
    assert len(saves) > 4
    assert_same(fpt.load(tmp_path / "run"), result)


def test_a_file_that_stays_blocked_costs_a_warning_and_not_the_result(tmp_path, monkeypatch):
    block_replacements(monkeypatch, lambda save: save > 14)
    with pytest.warns(RuntimeWarning, match="keeps only 1,400 of 1,600 paths"):
        assert_same(solve(n=1600, checkpoint=tmp_path / "run"), solve(n=1600))


@pytest.mark.parametrize("solver", [fpt.first_passage, fpt.summarize])
def test_a_run_that_fails_keeps_every_finished_batch(solver, tmp_path, monkeypatch):
    from fpt._engines.search import search_sampler as sampler

    march, solved = sampler.march, []

    def failing_march(*arguments):
        if len(solved) == 5:
            raise RuntimeError("the sixth batch fails")
        solved.append(arguments[4])
        return march(*arguments)

    monkeypatch.setattr(sampler, "march", failing_march)
    with pytest.raises(RuntimeError, match="sixth batch"):
        solve(n=100_000, solver=solver, checkpoint=tmp_path / "run")
    assert fpt.load(tmp_path / "run").n == sum(solved)
