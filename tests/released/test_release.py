"""Programs written for a release keep working, and whatever they stored keeps opening."""

import json
import math
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import fpt
from boundaries import Ball, Upper, check_curve, check_region

from ..checks import assert_within_error
from . import programs, record

RELEASE = Path(__file__).parent / "d6bea23"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
FLAGS = INTERFACE.pop("flags")
with zipfile.ZipFile(RELEASE / "pickles.zip") as archive:
    STORED = {name: archive.read(name) for name in archive.namelist()}
PICKLES = [name.removesuffix(".pickle") for name in STORED if name.endswith(".pickle")]
MODELS = {name: (build, use) for kind, use in programs.MODELS for name, build in kind.items()}


def breaks(released, today):
    """The ways in which a call that suited the released parameters fails with today's."""
    places = {name: place for place, (name, _, _) in enumerate(today)}
    faults = []
    for place, (name, kind, default) in enumerate(released):
        if name not in places:
            faults.append(f"{name} is gone")
            continue
        _, new_kind, new_default = today[places[name]]
        if kind != "KEYWORD_ONLY" and (new_kind != kind or places[name] != place):
            faults.append(f"{name} has moved")
        if default is not None and new_default != default:
            faults.append(f"the default of {name} has changed")
    old_names = {name for name, _, _ in released}
    is_required = {name: default is None and not kind.startswith("VAR_") for name, kind, default in today}
    return faults + [f"{name} is new and required" for name in places.keys() - old_names if is_required[name]]


def test_every_public_signature_takes_the_calls_that_it_took():
    today = record.public_interface()
    assert not INTERFACE.keys() - today.keys()
    faults = {name: breaks(released, today[name]) for name, released in INTERFACE.items() if released is not None}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        (lambda x, *, rng=None: 0, "n is gone"),
        (lambda x, face=None, n=1, *, rng=None: 0, "n has moved"),
        (lambda x, *, n=1, rng=None: 0, "n has moved"),
        (lambda x, n=2, *, rng=None: 0, "the default of n has changed"),
        (lambda x, n=1, *, face, rng=None: 0, "face is new and required"),
    ],
)
def test_the_comparison_of_signatures_sees_a_break(later, fault):
    assert breaks(record.parameters_of(lambda x, n=1, *, rng=None: 0), record.parameters_of(later)) == [fault]


def test_every_flag_of_the_command_is_still_there():
    assert set(FLAGS) <= set(record.command_flags())


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_loads_with_every_attribute_that_it_had(name):
    thing, released = pickle.loads(STORED[f"{name}.pickle"]), json.loads(STORED[f"{name}.json"])
    today = record.attributes_of(thing)
    if "interval()" in released:  # It is worked out anew, by SciPy.
        np.testing.assert_allclose(today["interval()"], released.pop("interval()"), rtol=1e-9)
    np.testing.assert_equal({attribute: today[attribute] for attribute in released}, released)
    assert repr(thing) and repr(pickle.loads(pickle.dumps(thing)))


@pytest.mark.parametrize("name", MODELS)
def test_a_pickled_model_solves_as_a_new_one(name):
    build, use = MODELS[name]
    for old, new in zip(use(pickle.loads(STORED[f"model/{name}.pickle"])), use(build()), strict=True):
        # Tables in a pickle have the rounding of the machine that made it.
        if np.asarray(new).dtype.kind == "f":
            np.testing.assert_allclose(old, new, rtol=1e-6)
        else:
            np.testing.assert_equal(old, new)


@pytest.mark.filterwarnings("ignore::fpt.AccuracyWarning")
@pytest.mark.parametrize("name", programs.RUNS)
def test_a_pickled_result_estimates_merges_and_saves_as_its_file_does(name, tmp_path):
    pickled, filed = pickle.loads(STORED[f"result/{name}.pickle"]), fpt.load(RELEASE / f"{name}.npz")
    pickled.save(tmp_path / "again.npz")
    for result in (pickled, fpt.load(tmp_path / "again.npz"), fpt.merge([pickled])):
        assert record.plain(result.cdf(1.0)) == record.plain(filed.cdf(1.0))
        assert record.plain(result.probability("ball" if "plane" in name else "upper")) == record.plain(
            filed.probability("ball" if "plane" in name else "upper")
        )


def test_pickled_trains_give_their_statistics():
    trains = pickle.loads(STORED["result/trains.pickle"])
    assert trains.rate().value == pytest.approx(np.mean([len(train) for train in trains]) / 0.5)
    assert trains.cv().value > 0


@pytest.mark.parametrize("name", programs.RUNS)
def test_a_checkpoint_resumes(name, tmp_path):
    path = shutil.copy(RELEASE / f"{name}.npz", tmp_path)
    earlier = fpt.load(path)
    resumed, fresh = programs.run(name, 4000, checkpoint=path), programs.run(name, 4000, rng=2)
    assert resumed.n == fpt.load(path).n == 4000 and resumed.seed == earlier.seed
    if isinstance(earlier, fpt.Passages):
        np.testing.assert_array_equal(resumed.times[: earlier.n], earlier.times)
        np.testing.assert_array_equal(resumed.states[: earlier.n], earlier.states)
    one, other = resumed.cdf(1.0), fresh.cdf(1.0)
    assert abs(one.value - other.value) < 4 * math.hypot(one.stderr, other.stderr)


def test_a_users_process_and_curve_have_the_law_of_a_line():
    """Bachelier and Lévy's formula, for the level 1 + t / 2 and the drift 0.2."""
    check_curve(programs.Ramp(0.5))
    result = fpt.first_passage(programs.Drifting(0.2), programs.Ramp(0.5), 1.0, 20_000, rng=0)
    assert result.certified
    assert_within_error(result.cdf(1.0), norm.sf(1.3) + math.exp(-0.6) * norm.sf(0.7))


def test_a_users_region_has_the_mean_exit_time_of_a_disc():
    check_region(programs.Disc(), [-2, -2], [2, 2])
    result = fpt.first_passage(programs.PLANE, programs.Disc() & Ball([0, 0], 5), math.inf, 5000, rng=0)
    assert result.face_names == ("disc", "ball")
    assert_within_error(result.mean(), 0.5)


def test_a_users_process_in_two_dimensions_is_the_process_of_its_coefficients():
    plain = fpt.GaussMarkov([[0, 1], [-4, -0.5]], [0, 1.0], x0=(0.0, 0.0))
    results = [
        fpt.first_passage(process, Upper(0.3, component=0), 2.0, 200, rng=0)
        for process in (programs.Oscillator(2.0, 0.5, 1.0), plain)
    ]
    assert results[0].hit.any()
    np.testing.assert_array_equal(results[0].times, results[1].times)
