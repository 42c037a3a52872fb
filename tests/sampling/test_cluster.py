"""joblib's Dask backend, on real worker processes that listen on loopback."""

import os
import signal
import subprocess
import time

import joblib
import numpy as np
import pytest

import fpt
from boundaries import Between, Sampled
from fpt._sampling import shipping

from ..results.small_runs import assert_same, solve
from .scripts import posix_only, start

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def on_cluster(**options):
    with joblib.parallel_config("dask"):
        return solve(**options)


@pytest.mark.parametrize("options", [{"n": 5000}, {"n": None, "solver": fpt.summarize, "atol": 4e-3}])
def test_a_cluster_gives_the_local_result(client, options):
    options = options | {"boundary": lambda t: 1 + 0.3 * np.sin(t)}
    assert_same(on_cluster(**options), solve(**options))
    assert not any(client.run(lambda: len(shipping._installed)).values())


def test_large_tables_reach_each_worker_once(client, tmp_path):
    class Level:
        def __call__(self, t):
            return 1 + t

        def __reduce__(self):
            return arrive, ()

    def arrive():
        with open(tmp_path / "arrivals", "a") as log:
            print(os.getpid(), file=log)
        return lambda t: 1 + t

    class Watch(distributed.SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing":
                task_sizes.append(len(distributed.protocol.pickle.dumps(client.cluster.scheduler.tasks[key].run_spec)))

    task_sizes, times = [], np.linspace(0, 2, 50_000)
    options = {"boundary": Between(Sampled(times, -1 - times), Level()), "n": 5000, "horizon": 0.2}
    client.cluster.scheduler.add_plugin(Watch(), name="watch")
    result = on_cluster(**options)
    client.cluster.scheduler.remove_plugin("watch")
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert len(task_sizes) >= 8 and max(task_sizes) < 10_000
    assert len(arrivals) == len(set(arrivals)) and str(os.getpid()) not in arrivals
    assert_same(result, solve(**options))


def test_an_error_on_the_cluster_reaches_the_caller(client):
    with pytest.raises(ValueError, match="is NaN at t="):
        on_cluster(boundary=lambda t: np.sqrt(1 - t))


@posix_only
def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    parent, calls = os.getpid(), []

    def level(t):
        """Each batch asks for the level at its passages, so a worker that asks often has batches behind it."""
        calls.append(0)
        if os.getpid() != parent and len(calls) > 40:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                return 1 + t
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 + t

    options = {"boundary": level, "n": 400_000, "solver": fpt.summarize, "times": [0.5, 1]}
    result = on_cluster(**options)
    assert (tmp_path / "killed").exists()
    assert_same(result, solve(**options))
    client.wait_for_workers(2)
    assert_same(on_cluster(boundary=level, n=5000), solve(boundary=level, n=5000))


@posix_only
def test_a_batch_that_dask_gives_up_on_is_an_error_and_the_checkpoint_stays(client, tmp_path, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    parent, path = os.getpid(), tmp_path / "run"

    def level(t):
        if os.getpid() != parent and path.exists() and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 + t

    options = {"boundary": level, "n": 400_000, "solver": fpt.summarize, "times": [0.5, 1]}
    with pytest.raises(RuntimeError, match="Dask gave up on a batch"):
        on_cluster(**options, checkpoint=path)
    assert 0 < fpt.load(path).n < 400_000
    client.wait_for_workers(2)
    assert_same(on_cluster(**options, checkpoint=path), solve(**options))


@posix_only
def test_a_client_that_is_killed_leaves_nothing_on_the_cluster(client):
    script = """
import sys, distributed, joblib, fpt
def watch(summary):
    print(flush=True)
    return summary.probability()
with distributed.Client(sys.argv[1]), joblib.parallel_config("dask"):
    fpt.summarize(fpt.OrnsteinUhlenbeck(1, 1), 1.0, 2.0, 10**11, atol=1e-9, watch=watch)
"""

    def traces():
        scheduler = client.cluster.scheduler
        plugins = [name for name in (*scheduler.plugins, *scheduler.worker_plugins) if name.startswith("fpt-")]
        return len(plugins) + sum(client.run(lambda: len(shipping._installed)).values())

    with start(script, client.scheduler.address, stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            assert traces() == 4
        finally:
            child.kill()
    for _ in range(600):
        if not traces():
            break
        time.sleep(0.1)
    assert not traces()
