"""Each engine takes a problem or says why not, one place chooses, and a result tells which engine made it."""

import math
import pickle
import re

import numpy as np
import pytest

import fpt
from boundaries import Ball, Between, Holder, Implicit, Upper
from fpt._engines import choice
from fpt._engines.accuracy import Accuracy
from fpt._engines.choice import ENGINES, choose_engine
from fpt._engines.cylinders.cylinder_walk import CylinderWalk
from fpt._engines.engine import Engine
from fpt._problem import pose
from fpt._processes.process import Process
from fpt._sampling.sampler import Effort, Paths

OU, PLANE = fpt.OrnsteinUhlenbeck(1.0, 1.0), fpt.Wiener(x0=[0.0, 0.0])
LEAKY_PLANE = fpt.GaussMarkov(alpha=-np.eye(2), sigma=np.eye(2), x0=[0.0, 0.0])
DISC = Ball([0, 0], 1)
TWO_DISCS = DISC | Ball([1, 0], 1)
CUSP = Holder(lambda t: 1 + np.sqrt(t), exponent=0.5, constant=1.0)
DIAMOND = Implicit(lambda t, x: 1 - abs(x).sum(axis=1), lipschitz=2**0.5, time_lipschitz=0)
BY_NAME = {engine.name: engine for engine in ENGINES}

# An engine, a method under which it is the one chosen, and the problem.
TAKEN = [
    ("scalar walk", "auto", OU, 1.0),
    ("scalar walk", "bridge", OU, Between(-1, lambda t: 1 + t)),
    ("plane walk", "auto", PLANE, DISC),
    ("sphere walk", "auto", PLANE, TWO_DISCS),
    ("sphere walk", "bridge", PLANE, DIAMOND),
    ("cylinder walk", "bridge", LEAKY_PLANE, DISC),
    ("bisection", "bisect", OU, 1.0),
    ("bisection", "auto", LEAKY_PLANE, DIAMOND),
    ("bisection", "bridge", OU, CUSP),
    ("jump walk", "auto", fpt.WithJumps(OU, rate=1.0, size=0.1), CUSP),
    ("inversion", "inversion", OU, 1.0),
    ("thinning", "thinning", OU, 1.0),
    ("thinning", "auto", fpt.Resetting(fpt.CIR(1.0, 1.0, 1.0, 0.5), rate=1.0), 1.0),
]
# An engine, a method under which it is asked, the problem, and a part of its reason.
REFUSED = [
    ("scalar walk", "bridge", PLANE, DISC, "a scalar process"),
    ("scalar walk", "bridge", OU, Upper(1.0) & Upper(lambda t: 2 - t), "one level, or one on each side"),
    ("scalar walk", "bridge", OU, CUSP, "numbers, callables or recorded data"),
    ("plane walk", "bridge", PLANE, TWO_DISCS, "an intersection of flat and round faces"),
    ("plane walk", "bridge", LEAKY_PLANE, DISC, "a Wiener process"),
    ("plane walk", "bridge", PLANE, Ball([0, 0], lambda t: 1 + t), "stand still"),
    ("sphere walk", "bridge", LEAKY_PLANE, DIAMOND, "a Wiener process"),
    ("sphere walk", "bridge", fpt.Wiener(sigma=[[1, 0], [0, 1e-4]], x0=[0, 0]), TWO_DISCS, "in every direction"),
    ("sphere walk", "auto", fpt.Wiener(x0=np.zeros(13)), Ball(np.zeros(13), 1), "slow in more than 12 dimensions"),
    ("cylinder walk", "bridge", LEAKY_PLANE, DIAMOND, "an intersection of flat and round faces"),
    ("bisection", "bridge", LEAKY_PLANE, DIAMOND, "only where no line or sphere fits"),
    ("jump walk", "bridge", OU, 1.0, "jumps or resets"),
    ("jump walk", "bridge", fpt.Reflected(fpt.Resetting(OU, rate=1.0), lower=-1.0), 1.0, "no wall"),
    ("inversion", "inversion", PLANE, DISC, "a scalar"),
    ("thinning", "thinning", PLANE, DISC, "a scalar process"),
]


class Unknown(Process):
    """A process that no engine knows."""

    _start = np.zeros(1)


class Newcomer(Engine):
    """Takes every problem. Its paths all leave at time 1."""

    name = "newcomer"
    batch_size = 16

    def __init__(self, method):
        self.methods = (method, "auto")
        self.settings = {"tol": 1e-6, "miss": 1e-12}

    def refusal(self, problem, accuracy, method):
        return None

    def sampler(self, problem, accuracy, key):
        return self

    def __call__(self, first, count, check):
        ones, faces = np.ones(count), np.zeros(count, np.int32)
        return Paths(times=ones, states=ones[:, None], faces=faces, brackets=None, weights=None), Effort(work=count)

    def review(self, result):
        pass


def solve(n=20, solver=fpt.first_passage, **options):
    return solver(OU, 1.0, 2.0, n, rng=0, tol=1e-6, **options)


@pytest.fixture
def add_engine(monkeypatch):
    return lambda method: monkeypatch.setattr(choice, "ENGINES", [Newcomer(method), *ENGINES])


def test_every_engine_has_a_name_of_its_own_and_cases_here():
    assert len(BY_NAME) == len(ENGINES)
    assert {case[0] for case in TAKEN} == {case[0] for case in REFUSED} == BY_NAME.keys()


@pytest.mark.parametrize(("name", "method", "process", "boundary"), TAKEN)
def test_an_engine_is_chosen_for_its_problems(name, method, process, boundary):
    assert choose_engine(pose(process, boundary, 1.0), Accuracy(), method).name == name


@pytest.mark.parametrize(("name", "method", "process", "boundary", "reason"), REFUSED)
def test_an_engine_says_why_it_refuses(name, method, process, boundary, reason):
    assert reason in BY_NAME[name].refusal(pose(process, boundary, 1.0), Accuracy(), method)


@pytest.mark.parametrize(("name", "method", "process", "boundary"), TAKEN)
def test_being_asked_leaves_an_engine_as_it_was(name, method, process, boundary):
    before = dict(vars(BY_NAME[name]))
    choose_engine(pose(process, boundary, 1.0), Accuracy(), method)
    assert vars(BY_NAME[name]) == before


def test_the_walk_that_the_choice_has_tried_is_the_one_that_samples(monkeypatch):
    built, build = [], CylinderWalk.__init__
    monkeypatch.setattr(CylinderWalk, "__init__", lambda walk, *parts: built.append(build(walk, *parts)))
    assert fpt.first_passage(LEAKY_PLANE, DISC, 1.0, 10, rng=0, n_jobs=1).engine == "cylinder walk"
    assert len(built) == 1


def test_a_forced_method_gives_the_reason_of_each_of_its_engines():
    with pytest.raises(ValueError, match=r"method='bridge' does not take this problem.* Pass method='auto'\.") as error:
        fpt.first_passage(LEAKY_PLANE, DIAMOND, 1.0, method="bridge")
    reasons = dict(re.findall(r"The ([a-z ]+) refuses: ([^.]+)\.", str(error.value)))
    problem, walks = pose(LEAKY_PLANE, DIAMOND, 1.0), [engine for engine in ENGINES if engine.methods[0] == "bridge"]
    assert reasons == {walk.name: walk.refusal(problem, Accuracy(), "bridge") for walk in walks}


def test_an_engine_that_cannot_tilt_says_so():
    with pytest.raises(ValueError, match=r"cannot tilt its paths for rare=True\. Pass method='auto'"):
        solve(method="inversion", rare=True)


@pytest.mark.parametrize("method", ["euler", None, ["bridge"]])
def test_an_unknown_method_gives_those_that_there_are(method):
    with pytest.raises(ValueError, match=r"method must be 'auto', 'bisect', 'bridge'.* got"):
        solve(method=method)


FRONT_DOORS = {
    **{
        f"first_passage, {method}": lambda process, method=method: fpt.first_passage(process, 1.0, 1.0, method=method)
        for method in sorted({method for engine in ENGINES for method in engine.methods})
    },
    "rare": lambda process: fpt.first_passage(process, 1.0, 1.0, rare=True),
    "summarize": lambda process: fpt.summarize(process, 1.0, math.inf, atol=0.1),
    "passage_law": lambda process: fpt.passage_law(process, 1.0, 1.0),
    "inverse_passage": lambda process: fpt.inverse_passage(process, [1.0], [0.1]),
    "Path": lambda process: fpt.Path(process, 1.0),
    "SchauderBasis": lambda process: fpt.SchauderBasis(process, 1.0),
}


@pytest.mark.parametrize("door", FRONT_DOORS)
def test_a_process_that_no_engine_knows_is_an_error(door):
    with pytest.raises((TypeError, ValueError), match="Gauss-Markov") as error:
        FRONT_DOORS[door](Unknown())
    assert "method='auto'" not in str(error.value)


@pytest.mark.parametrize("solver", [fpt.first_passage, fpt.summarize])
def test_a_result_keeps_its_engine(solver, tmp_path):
    first, second = solve(solver=solver, checkpoint=tmp_path / "checkpoint"), solve(solver=solver, first=20)
    first.save(tmp_path / "saved")
    copies = [fpt.load(tmp_path / "saved"), fpt.load(tmp_path / "checkpoint"), pickle.loads(pickle.dumps(first))]
    longer = [fpt.merge([second, first]), solve(40, solver, checkpoint=tmp_path / "checkpoint")]
    for result in (first, *copies, *longer, solve().summary()):
        assert (result.engine, result.method) == ("scalar walk", "bridge")
        assert "engine    scalar walk (method 'bridge')" in repr(result)


def test_a_file_that_names_no_engine_opens_merges_and_resumes(tmp_path):
    solve()._changed(engine=None).save(tmp_path / "old")
    old = fpt.load(tmp_path / "old")
    assert old.engine is None
    assert "engine    method 'bridge'" in repr(old)
    assert fpt.merge([old, solve(first=20)]).engine == "scalar walk"
    assert solve(40, checkpoint=tmp_path / "old").engine == "scalar walk"


def test_the_paths_of_two_engines_do_not_merge(add_engine):
    unnamed, walked = solve()._changed(engine=None), solve(first=20)
    add_engine("bridge")
    with pytest.raises(ValueError, match="differ in engine: 'scalar walk' and 'newcomer'"):
        fpt.merge([unnamed, walked, solve(first=40)])


@pytest.mark.parametrize("solver", [fpt.first_passage, fpt.summarize])
@pytest.mark.parametrize(("method", "is_named"), [("new", True), ("new", False), ("bridge", True)])
def test_a_resumed_run_keeps_its_engine_when_a_new_one_would_take_it(method, is_named, solver, add_engine, tmp_path):
    whole, start = solve(40, solver), solve(20, solver)
    (start if is_named else start._changed(engine=None)).save(tmp_path / "checkpoint")
    add_engine(method)
    assert solve(40, solver).engine == "newcomer"
    resumed = solve(40, solver, checkpoint=tmp_path / "checkpoint")
    assert (resumed.engine, resumed.work) == ("scalar walk", whole.work)
    assert resumed.mean(0).value == pytest.approx(whole.mean(0).value, rel=1e-12)
