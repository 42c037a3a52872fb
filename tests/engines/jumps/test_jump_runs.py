"""What holds for any run: paths by position, files, workers, pictures, dates, trains, and errors."""

import math
import pickle
from dataclasses import dataclass

import joblib
import numpy as np
import pytest
from scipy import stats

import fpt
from boundaries import Between, Holder, Sampled, Upper
from fpt._engines.accuracy import Accuracy
from fpt._engines.events.event_log import Restart
from fpt._engines.events.event_trains import event_trains
from fpt._engines.events.follow import TooManyEvents
from fpt._engines.jumps import jumping_paths
from fpt._engines.motions import event_sampler
from fpt._problem import pose
from tests.checks import assert_within_error, sample_mean

CORE = fpt.OrnsteinUhlenbeck(0.5, 0.6)
MIXED = fpt.Resetting(fpt.WithJumps(fpt.WithJumps(CORE, 6.0, stats.t(3, scale=0.1)), 2.0, -0.05), 0.5)
BOUNDARIES = {
    "steady": Between(-1.0, 1.0),
    "tabled": Between(-1.0, lambda t: 1 + 0.2 * np.sin(t)),
    "holder": Upper(Holder(lambda t: 1 + 0.2 * np.sin(t), 1, 0.2)),
}


def solve(process=MIXED, boundary=BOUNDARIES["steady"], horizon=4.0, n=300, **options):
    return fpt.first_passage(process, boundary, horizon, n, **{"rng": 1, "n_jobs": 1} | options)


def assert_same_paths(first, second):
    for name in ("times", "states", "faces"):
        assert np.array_equal(getattr(first, name), getattr(second, name)), name


@pytest.mark.parametrize("name", BOUNDARIES)
def test_a_path_is_the_same_in_any_batch_and_any_blocks_of_events(name, monkeypatch):
    boundary = BOUNDARIES[name]
    whole = solve(boundary=boundary, n=60)
    assert_same_paths(solve(boundary=boundary, n=60, n_jobs=2), whole)
    monkeypatch.setattr(jumping_paths, "_MOST_EVENTS", 7)
    part = solve(boundary=boundary, n=5, first=31)
    assert np.array_equal(part.times, whole.times[31:36]) and np.array_equal(part.states, whole.states[31:36])
    assert not np.array_equal(solve(boundary=boundary, n=5, first=31, rng=2).states, part.states)


def test_so_is_one_that_escapes():
    process = fpt.WithJumps(fpt.Wiener(1.5, 1.0, 3.0), 1.0, np.log)
    whole, part = solve(process, 0.0, math.inf, 3000), solve(process, 0.0, math.inf, 9, first=2000)
    assert np.array_equal(part.states, whole.states[2000:2009]) and np.isinf(part.times).any()


def test_a_sampler_survives_pickling():
    sampler = event_sampler(pose(MIXED, Upper(Sampled([0, 4], [1.0, 0.5])), 4.0), Accuracy(), 5)
    before = sampler(0, 50, lambda: None)[0]
    assert_same_paths(pickle.loads(pickle.dumps(sampler))(0, 50, lambda: None)[0], before)


def test_a_cluster_gives_the_local_result():
    distributed = pytest.importorskip("distributed")
    process = fpt.WithJumps(fpt.WithJumps(CORE, 2.0, stats.Normal(sigma=0.3)), 1.0, lambda u: 0.2 * np.log(u))
    with (
        distributed.LocalCluster(
            n_workers=2,
            processes=False,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            host="127.0.0.1",
            protocol="tcp://",
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        remote = solve(process, BOUNDARIES["tabled"], n_jobs=None)
    assert_same_paths(remote, solve(process, BOUNDARIES["tabled"]))


def test_a_summary_is_that_of_the_same_paths():
    summary = fpt.summarize(MIXED, BOUNDARIES["steady"], 4.0, 300, times=[1.0, 4.0], rng=1)
    assert np.allclose(summary.cdf([1.0, 4.0], face="lower").value, solve().cdf([1.0, 4.0], face="lower").value)


def test_a_result_is_saved_and_drawn(tmp_path):
    figure = pytest.importorskip("matplotlib.figure")
    solve().save(tmp_path / "result.npz")
    loaded = fpt.load(tmp_path / "result.npz")
    assert_same_paths(loaded, solve())
    assert loaded.engine == "jump walk"
    assert solve().plot(ax=figure.Figure().subplots()).has_data()


def test_a_checkpoint_resumes(tmp_path):
    solve(n=100, checkpoint=tmp_path / "run.npz")
    assert_same_paths(solve(checkpoint=tmp_path / "run.npz"), solve())


def coin(share):
    return lambda u: np.where(u < share, -0.1, 0.2)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (fpt.WithJumps(CORE, 1.0, 0.1), CORE),
        (fpt.WithJumps(CORE, 1.0, 0.1), fpt.WithJumps(CORE, 1.001, 0.1)),
        (fpt.WithJumps(CORE, 1.0, 0.1), fpt.Resetting(CORE, 1.0, 0.1)),
        (fpt.WithJumps(CORE, 1.0, 0.1), fpt.WithJumps(fpt.WithJumps(CORE, 1.0, 0.1), 1.0, 0.1)),
        (fpt.WithJumps(CORE, 1.0, 0.1), fpt.WithJumps(fpt.OrnsteinUhlenbeck(0.5, 0.7), 1.0, 0.1)),
        (fpt.WithJumps(CORE, 1.0, stats.t(3)), fpt.WithJumps(CORE, 1.0, stats.t(3.001))),
        (fpt.WithJumps(CORE, 1.0, coin(0.3)), fpt.WithJumps(CORE, 1.0, coin(0.30001))),
        (fpt.WithJumps(CORE, 1.0, stats.bernoulli(1e-7)), fpt.WithJumps(CORE, 1.0, stats.bernoulli(2e-7))),
        (fpt.Resetting(CORE, 1.0), fpt.Resetting(CORE, 1.0, 0.01)),
    ],
)
def test_a_checkpoint_of_another_process_is_refused(first, second, tmp_path):
    solve(first, n=10, checkpoint=tmp_path / "run.npz")
    with pytest.raises(ValueError, match="differ|another"):
        solve(second, n=20, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize("boundary", [Upper(math.inf), Upper(lambda t: 90 + t)], ids=["steady", "tabled"])
def test_states_at_dates_can_be_read_and_changed(boundary):
    process = fpt.WithJumps(fpt.Wiener(0.1, 0.2), 3.0, stats.norm(-0.1, 0.15))
    paths = event_sampler(pose(process, boundary, 2.0), Accuracy(), 1).paths(0, 40_000, lambda: None)
    paths.advance(0.5)
    early = paths.states.copy()
    paths.states[:] -= 1.0
    paths.advance(2.0)
    later = paths.states - early + 1.0
    growth = 0.1 + 0.02 + 3 * math.expm1(-0.1 + 0.15**2 / 2)
    assert_within_error(sample_mean(np.exp([early, later, early + later]).T), np.exp(growth * np.array([0.5, 1.5, 2])))


@dataclass
class Cell:
    """Shot noise: tau = 0.02, exponential inputs of mean 1 at 400 Hz, threshold 10 and reset 5."""

    threshold: object = 10.0
    dead_time: float = 0.0
    reset: float = 5.0

    @property
    def is_stationary(self):
        return not callable(self.threshold)

    def is_silent(self, duration):
        return False

    def system(self):
        process = fpt.WithJumps(fpt.OrnsteinUhlenbeck(50.0, 0.0, x0=5.0), 400.0, stats.expon())
        return process, Upper(self.threshold), Restart(np.zeros((1, 1)), np.array([self.reset]), self.dead_time)

    def trains(self, duration, n, max_events=1e7, n_jobs=1):
        times, counts, _ = event_trains(
            [self], duration, n, seed=1, n_jobs=n_jobs, progress=False, max_events=max_events
        )
        return np.split(times, np.cumsum(counts)[:-1])


@pytest.mark.parametrize(
    ("cell", "duration", "n"),
    [
        (Cell(), 1000.0, 1),
        (Cell(dead_time=0.03), 5.0, 300),
        (Cell(Sampled([0, 300], [10.0, 10.0]), dead_time=0.03), 300.0, 1),
        (Cell(lambda t: 10 + 0 * t), 5.0, 300),
        (Cell(Holder(lambda t: 10 + 0 * t, 1, 0.0), dead_time=0.03), 1.0, 100),
    ],
)
def test_trains_have_the_known_intervals(cell, duration, n):
    """The intervals that begin well before the end are a fair sample. Inputs in the dead time must be ignored."""
    starts_and_ends = [(train[:-1], train[1:]) for train in cell.trains(duration, n)]
    intervals = np.concatenate([(ends - starts)[starts < duration - 0.6] for starts, ends in starts_and_ends])
    mean, variation = 1 / 19.061442139133998, 0.9149485381864642
    moments = sample_mean((intervals[:, None] - cell.dead_time) ** [1, 2])
    assert_within_error(moments, [mean, mean**2 * (1 + variation**2)])
    assert intervals.min() > cell.dead_time


@pytest.mark.parametrize("cell", [Cell(dead_time=0.03), Cell(lambda t: 10 + np.sin(t), dead_time=0.03)])
def test_a_train_is_the_same_on_any_worker_and_with_any_buffer(cell, monkeypatch):
    trains = cell.trains(2.0, 200)
    monkeypatch.setattr(jumping_paths, "_BUFFERED_PASSAGES", 3)
    assert all(map(np.array_equal, cell.trains(2.0, 7, n_jobs=2), trains))
    assert all(train[-2] <= 2.0 < train[-1] for train in trains) or not cell.is_stationary


def test_trains_keep_to_their_budget_and_need_a_restart_inside():
    with pytest.raises(TooManyEvents):
        Cell().trains(1e9, 1, max_events=1e4)
    with pytest.raises(ValueError, match="starts again on or beyond the boundary"):
        Cell(reset=11.0).trains(1.0, 5)


@pytest.mark.parametrize("process", [MIXED, fpt.WithJumps(CORE, 1.0, 0.1)])
@pytest.mark.parametrize(
    "call",
    [
        lambda process: solve(process, method="bisect"),
        lambda process: solve(process, method="inversion"),
        lambda process: solve(process, rare=True),
        lambda process: fpt.Path(process, 1.0),
        lambda process: fpt.SchauderBasis(process, 1.0, 3),
        lambda process: fpt.passage_law(process, 1.0, 1.0),
    ],
)
def test_what_cannot_follow_jumps_says_so(process, call):
    with pytest.raises((ValueError, TypeError), match="WithJumps|Resetting|jumps"):
        call(process)


def test_rare_is_refused_in_its_own_words():
    with pytest.raises(ValueError, match=r"^rare=True can tilt only a Gauss-Markov process, not a Resetting\. Pass"):
        solve(rare=True)


def test_too_many_jumps_run_out_of_work():
    with pytest.raises(fpt.BudgetError, match="Each jump or reset takes a step"):
        solve(fpt.WithJumps(CORE, 1e12, 1e-13), n=10, max_work=1e5)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: fpt.WithJumps(fpt.Wiener(x0=[0, 0]), 1.0, 1.0), ValueError, "needs a scalar process"),
        (lambda: fpt.WithJumps(CORE, -1.0, 1.0), ValueError, "rate"),
        (lambda: fpt.Resetting(CORE, math.inf), ValueError, "rate"),
        (lambda: fpt.Resetting(CORE, np.sin), TypeError, "constant rate"),
        (lambda: fpt.Resetting(CORE, 1.0, math.nan), ValueError, "to"),
        (lambda: fpt.Resetting(1.0, 1.0), TypeError, "must be a process"),
        (lambda: fpt.Resetting(fpt.Reflected(CORE, lower=-1), 1.0, to=-2), ValueError, "beyond a wall"),
        (lambda: fpt.Reflected(fpt.Resetting(CORE, 1.0, to=-2), lower=-1), ValueError, "beyond a wall"),
        (lambda: fpt.Resetting(fpt.CIR(1, 1, 1, 1), 1.0, to=-1), ValueError, "outside the domain"),
        (lambda: fpt.Reflected(CORE), ValueError, "needs a wall"),
        (lambda: fpt.Reflected(CORE, lower=1.0), ValueError, "x0"),
        (lambda: fpt.Reflected(CORE, 0.0, 0.0), ValueError, "must be below"),
    ],
)
def test_wrappers_that_have_no_meaning_say_why(make, error, words):
    with pytest.raises(error, match=words):
        make()
