"""In many dimensions one call of NumPy can last for seconds, so the main thread only waits."""

import signal
import threading

import numpy as np
import pytest

import fpt
from boundaries import Upper

DIMENSION = 40


def solve(level):
    return fpt.first_passage(fpt.Wiener(x0=np.zeros(DIMENSION)), Upper(level, 0), 1, 20, method="bisect", rng=1)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("stage", ["_new_task", "_follow"])
def test_ctrl_c_does_not_wait_for_a_call_that_hears_no_signal(stage, monkeypatch):
    answered, returned = threading.Event(), threading.Event()

    def deaf(*_, **__):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        answered.wait(20)
        returned.set()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    module = {"_new_task": "task", "_follow": "march"}[stage]
    monkeypatch.setattr(f"fpt._engines.search.{module}.{stage}", deaf)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(1.0)
        assert not returned.is_set()
    finally:
        answered.set()
        signal.signal(signal.SIGINT, before)


def test_the_other_thread_gives_the_same_paths_and_the_same_errors(monkeypatch):
    with pytest.raises(ValueError, match="NaN"):
        solve(lambda t: np.where(t < 0.5, 9.0, np.nan))
    aside = solve(1.0)
    monkeypatch.setattr("fpt._numerics.threads._MANY_DIMENSIONS", DIMENSION + 1)
    np.testing.assert_array_equal(solve(1.0).times, aside.times)
