"""One seed gives one sample, however the work is shared out."""

import os
import platform
import signal
import subprocess
import threading
import warnings

import joblib
import numpy as np
import pytest

import fpt
from boundaries import Sampled
from fpt._sampling.workers import run_batches

from ..results.small_runs import OU, assert_same, solve
from .scripts import posix_only, start


@pytest.mark.parametrize("method", ["bridge", "bisect"])
@pytest.mark.parametrize(
    ("backend", "n_jobs"), [(None, 3), (None, -1), ("threading", 2), ("loky", 2), ("sequential", 2)]
)
def test_samples_do_not_depend_on_the_workers(method, backend, n_jobs):
    options = {"boundary": lambda t: 1 + 0.3 * np.sin(t), "n": 1001, "first": 3, "method": method}
    expected = solve(**options)
    with joblib.parallel_config(**{"backend": backend} if backend else {}):
        assert_same(solve(**options, n_jobs=n_jobs), expected)


def test_a_backend_that_cannot_stream_results_works_too():
    expected = solve(boundary=lambda t: 1 + t, n=20_000, solver=fpt.summarize, times=[1])
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        assert_same(solve(boundary=lambda t: 1 + t, n=20_000, solver=fpt.summarize, times=[1]), expected)


def test_processes_stop_at_the_same_standard_error_and_take_large_tables():
    times = np.linspace(0, 2, 70_000)
    options = {"boundary": Sampled(times, 1 + times), "n": None, "solver": fpt.summarize, "atol": 4e-3}
    expected = solve(**options)
    with joblib.parallel_config("loky", n_jobs=2):
        assert_same(solve(**options), expected)


def test_a_worker_process_keeps_its_job_between_batches():
    calls = []
    with joblib.parallel_config("loky", n_jobs=2):
        job = lambda first, count, check: calls.append(0) or (os.getpid(), len(calls))  # noqa: E731
        seen = [result for _, _, result in run_batches(job, 0, 20, 1, None, False)]
    assert len(set(seen)) == 20 and os.getpid() not in dict(seen)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the allocator of glibc")
def test_batches_reuse_their_memory():
    script = """
import resource, fpt
for n in (10**6, 4 * 10**6):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    fpt.summarize(fpt.Wiener(), 1.0, 1.0, n)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    # A Dask cluster in an earlier test leaves settings of the allocator in the environment.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    with start(script, stdout=subprocess.PIPE, env=environment) as child:
        assert int(child.stdout.read()) < 4 * 10**6 * 8 / 4096  # The pages of one float for each path.


def test_threads_run_at_the_same_time():
    both = threading.Barrier(2, timeout=60)
    spans = [span[:2] for span in run_batches(lambda first, count, check: both.wait(), 5, 80, 10, 2, False)]
    assert spans == [(first, 10) for first in range(5, 85, 10)]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_an_error_in_a_worker_reaches_the_caller(backend):
    with joblib.parallel_config(backend, n_jobs=2), pytest.raises(ValueError, match="is NaN at t="):
        solve(boundary=lambda t: np.sqrt(1 - t))


def test_unseeded_runs_differ_and_record_their_seed():
    runs = [solve(rng=None) for _ in range(20)] + [solve(rng=np.random.default_rng(0))]
    assert len({run.states.tobytes() for run in runs}) == len(runs)
    for run in runs[-2:]:
        assert_same(solve(rng=run.seed), run)


@pytest.mark.parametrize("solver", [fpt.first_passage, fpt.summarize])
def test_a_progress_bar_shows_only_on_request(solver, capsys):
    quiet = solve(n=5000, solver=solver)
    assert capsys.readouterr() == ("", "")
    assert_same(solve(n=5000, solver=solver, progress=True), quiet)
    out, err = capsys.readouterr()
    assert not out and "100%" in err and "5.00k/5.00k" in err


@posix_only
def test_a_progress_bar_shows_on_a_terminal_that_does_not_know_its_size(monkeypatch):
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr("sys.stderr", stream)
        solve(progress=True)
        print("end", file=stream, flush=True)
        shown = b""
        while b"end" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert b"100%" in shown


@posix_only
@pytest.mark.parametrize("n_jobs", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_ctrl_c_ends_a_batch_that_would_never_finish(n_jobs):
    script = """
import math, signal, sys, threading, fpt
signal.signal(signal.SIGINT, signal.default_int_handler)
fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), 1.0, 1.0, 8, n_jobs=2)
threading.Timer(0.3, lambda: print(flush=True)).start()
fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), 9.0, math.inf, 10**6, max_work=math.inf, n_jobs=int(sys.argv[1]))
"""
    with start(script, n_jobs, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1].endswith("KeyboardInterrupt\n")
        finally:
            child.kill()


@posix_only
@pytest.mark.parametrize("n_jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_ctrl_c_does_not_wait_for_the_compiler(n_jobs, tmp_path):
    """The compiler is held in native code that no signal ends, as it is inside LLVM."""
    script = """
import ctypes, signal, sys, fpt
from numba.core import event
signal.signal(signal.SIGINT, signal.default_int_handler)

class Stuck(event.Listener):
    def on_start(self, _):
        libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
        libc.pthread_mutex_init(mutex, None)
        libc.pthread_mutex_lock(mutex)
        print(flush=True)
        libc.pthread_mutex_lock(mutex)

    def on_end(self, _):
        pass

event.register("numba:compile", Stuck())
fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), 1.0, 1.0, n_jobs=int(sys.argv[1]))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with start(script, n_jobs, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[1].endswith("KeyboardInterrupt\n")
        finally:
            child.kill()


@posix_only
def test_threads_work_inside_a_process_pool_with_no_warning():
    script = """
import multiprocessing, warnings, fpt
from fpt._sampling.workers import worker_count
def solve(n_jobs):
    warnings.simplefilter("error")
    result = fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), 1.0, 1.0, rng=0, n_jobs=n_jobs)
    return worker_count(n_jobs), result.times.tobytes()
with multiprocessing.get_context("fork").Pool(1) as pool:
    (one, first), (two, second) = pool.map(solve, [1, 2])
print(one, two, first == second)
"""
    with start(script, stdout=subprocess.PIPE) as child:
        assert child.stdout.read().split() == ["1", "2", "True"]


def test_stopping_worker_processes_early_neither_warns_nor_touches_the_filters(monkeypatch):
    def untouchable(*_, **__):
        raise AssertionError("the filters of warnings belong to the whole process")

    with joblib.parallel_config("loky", n_jobs=2), warnings.catch_warnings(action="error", category=UserWarning):
        batches = run_batches(lambda first, count, check: first, 0, 1000, 1, None, False)
        assert next(batches) == (0, 1, 0)
        with monkeypatch.context() as patch:
            patch.setattr(warnings, "catch_warnings", untouchable)
            batches.close()


@pytest.mark.parametrize(
    ("options", "error"),
    [({"n_jobs": 0}, ValueError), ({"n_jobs": 1.5}, TypeError), ({"first": -1}, ValueError), ({"rng": "a"}, TypeError)],
)
def test_bad_arguments(options, error):
    with pytest.raises(error, match=next(iter(options))):
        fpt.first_passage(OU, 1.0, 1.0, **options)
