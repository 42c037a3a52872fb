"""`fpt fit`: reading trials as people save them, and fitting what `fpt.fit` would."""

import json
import pickle
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpt
from boundaries import Between
from fpt._cli.main import examples
from fpt._cli.model_file import ModelFile
from fpt._cli.named_formula import NamedFormula
from fpt.decision import DDM

from .command import FIXTURES, ROOT

TEXT = (FIXTURES / "trials.csv").read_text()
TRIALS = pd.read_csv(FIXTURES / "trials.csv")
MODEL = (FIXTURES / "model_v1.toml").read_text()
POOLED = re.sub(r"(?m)^(by|where) .*", "", MODEL)
RANGES = {"k": (0, 20), "B": (0.3, 3), "t0": (0, 0.5)}


@pytest.fixture
def fitter(command):
    shutil.copy(FIXTURES / "trials.csv", "problems")
    return command


def ddm(k, B, t0, coherence):
    return DDM(k * coherence, B, nondecision=t0, lapse=0.02, lapse_window=2.0)


def assert_same(entry, expected):
    assert entry["n"] == expected.n
    assert entry["log_likelihood"] == pytest.approx(expected.log_likelihood, abs=1e-5)
    for name, estimate in expected.parameters.items():
        assert entry["parameters"][name]["value"] == pytest.approx(estimate.value, abs=0.01 * estimate.stderr)
        assert entry["parameters"][name]["stderr"] == pytest.approx(estimate.stderr, rel=0.01)


def arguments_for(text, folder, encoding="utf-8", **keys):
    (folder / "trials.csv").write_bytes(text.encode(encoding))
    document = tomllib.loads(POOLED)
    del document["version"]
    document["data"] |= keys
    (group,) = ModelFile(document, {}, folder).groups()
    return group.arguments


def test_each_subject_is_fitted_as_in_python_into_one_table(fitter):
    report = fitter.json(MODEL, "--jobs", 1, "--out", "fits.csv", verb="fit")
    table = pd.read_csv("fits.csv")
    assert (report["rows"], table.subject.tolist(), table.converged.tolist()) == (120, [1, 2], [True, True])
    for (_, data), entry, row in zip(TRIALS.groupby("subject"), report["fits"], table.itertuples(), strict=True):
        data = data[(data.rt > 0.1) & (data.rt < 2)]
        assert_same(entry, fpt.fit(ddm, RANGES, data.rt, data.correct, {"coherence": data.coherence}, rng=0))
        assert {"value": row.k, "stderr": row.k_stderr} == pytest.approx(entry["parameters"]["k"], rel=1e-14)
    assert re.search(r"subject +trials +k +B +t0 .*\n1 .* ± ", fitter.run(MODEL, "--jobs", 1, verb="fit")[1])


def test_the_fits_do_not_depend_on_the_workers(fitter):
    assert fitter.json(MODEL, "--jobs", 2, verb="fit") == fitter.json(MODEL, "--jobs", 1, verb="fit")


def test_the_example_and_the_manual_run(fitter):
    manual = re.findall(r"```toml\n(\[data\].*?)```", (ROOT / "docs" / "command-line.md").read_text("utf-8"), re.DOTALL)
    for model in (examples()["fit"], *manual):
        status, out, _ = fitter.run(model, "--jobs", 1, "--seed", 0, "--json", verb="fit")
        assert (status, [fit["converged"] for fit in json.loads(out)["fits"]]) == (0, [True, True])
    assert len(manual) == 1


def test_a_single_fit_is_drawn(fitter):
    status, out, _ = fitter.run(POOLED, "--plot", "fit.png", verb="fit")
    assert (status, out.split(",")[0]) == (0, "120 of 120 rows")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_censored_trials_and_a_process(fitter):
    late = TRIALS.rt > 1
    TRIALS.assign(rt=1000 * TRIALS.rt.mask(late), correct=TRIALS.correct.mask(late)).to_csv("problems/trials.csv")
    model = """
        [data]
        file = "trials.csv"
        times = "0.7 if missing(rt) else rt / 1000 - 0.3"
        faces = "correct"
        censored = "missing(rt)"
        [parameters]
        v = [0, 5]
        B = 0.8
        [process]
        kind = "Wiener"
        drift = "v"
        [boundary]
        kind = "Between"
        lower = "-B"
        upper = "B * (1 + t)"
    """

    def pair(v):
        return fpt.Wiener(v), Between(-0.8, lambda t: 0.8 * (1 + t))

    expected = fpt.fit(pair, {"v": (0, 5)}, np.minimum(TRIALS.rt, 1) - 0.3, TRIALS.correct, censored=late, rng=0)
    assert 0 < late.sum() < len(late)
    assert_same(fitter.json(model, "--seed", 0, verb="fit")["fits"][0], expected)


def test_a_subject_with_a_bad_row_does_not_cost_the_others(fitter):
    TRIALS.assign(rt=TRIALS.rt.mask(TRIALS.index == 70, -1.0)).to_csv("problems/trials.csv", index=False)
    status, out, err = fitter.run(re.sub(r"(?m)^where .*", "", MODEL), "--jobs", 1, "--out", "fits.csv", verb="fit")
    assert (status, "failed" in out) == (2, True)
    assert re.search(r"1 of 2 fits failed. subject 2: .*trials.csv: line 72: .*negative", err)
    assert pd.read_csv("fits.csv").k.notna().tolist() == [True, False]


def test_a_column_of_many_numbers_is_a_regressor(tmp_path):
    many = arguments_for(TRIALS.assign(coherence=np.arange(120) / 120).to_csv(), tmp_path)
    few = arguments_for(TEXT, tmp_path)
    assert (list(many["regressors"]), list(many["conditions"])) == (["coherence"], [])
    assert (list(few["regressors"]), list(few["conditions"])) == ([], ["coherence"])


HEADER, BODY = TEXT.split("\n", 1)
SAVED = {
    "Excel in Germany": ("\ufeff" + TEXT.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), {}),
    "tabs in UTF-16": (TEXT.replace(",", "\t"), {"encoding": "utf-16"}),
    "blanks": (TEXT.replace(",", "  "), {}),
    "a title and blank rows": (f"rt and correct by subject\n\n{HEADER}\n,,,,\n{BODY}\n\n", {}),
    "a commented header": ("# " + TEXT, {}),
    "capitals and a unit": (HEADER.upper().replace("RT", "RT (s)") + "\n" + BODY, {}),
    "joined files": (TEXT.replace("\n2,", f"\n{HEADER}\n2,", 1), {}),
    "truth values": (TRIALS.assign(correct=TRIALS.correct == 1).to_csv().upper(), {}),
    "the row names of R": (TRIALS.to_csv(sep=" ", index_label=False, quoting=2), {}),
    "notes of several lines": (TRIALS.assign(note='say "when",\n# twice').to_csv(), {}),
    "a short name": (TEXT.replace(",rt,", ",key.rt,"), {"columns": {"rt": "key.rt"}, "times": "1 * rt"}),
    "named faces": (TRIALS.replace({"correct": {0: "no", 1: "yes"}}).to_csv(), {"faces": "correct != 'no'"}),
}


@pytest.mark.parametrize("name", SAVED)
def test_trials_as_people_save_them(name, tmp_path):
    text, keys = SAVED[name]
    arguments = arguments_for(text, tmp_path, **keys)
    assert arguments["times"].tolist() == pytest.approx(TRIALS.rt.tolist(), abs=1e-15)
    assert arguments["faces"].tolist() == TRIALS.correct.tolist()
    assert arguments["conditions"]["coherence"].tolist() == TRIALS.coherence.tolist()


def test_doubtful_rows_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="line 2: 'Left' .* different from 'left'|'left' .* different from 'Left'"):
        arguments_for(TEXT.replace("left", "Left", 1), tmp_path, where="side == 'left'")
    with pytest.warns(UserWarning, match="leaves out 1 rows .* line 2"):
        assert len(arguments_for(TEXT.replace("left", "NA", 1), tmp_path, where="side != 'left'")["times"]) == 60


FAULTS = {
    "no such column": (('"rt"', '"rts"'), None, "no column 'rts'. Did you mean 'rt'"),
    "no such name": (("k * coherence", "k * coherance"), None, "model.drift.*Did you mean 'coherence'"),
    "an unused parameter": (("k * coherence", "coherence"), None, "no formula of the model uses 'k'"),
    "a parameter called t": (("t0 = [", "t = ["), None, "'t' cannot stand for a parameter"),
    "no range": (("[0, 20]", '"wide"'), None, "k must be a range"),
    "a single =": (('faces = "correct"', 'where = "subject = 1"'), None, "with =="),
    "no rows pass": (('faces = "correct"', 'where = "subject == 3"'), None, "none of the 120 rows"),
    "no such label": (('"correct"', "\"side == 'lefft'\""), None, "'lefft'. Did you mean 'left'"),
    "text as a number": (("k * coherence", "k * side"), None, "line 2: 'left' in column 'side' is not a number"),
    "an unknown choice": (('"correct"', '"side"'), None, "line 2: .*'left'"),
    "a missing time": (None, (f"{TRIALS.rt[1]:.3f}", ""), "line 3: .*missing"),
    "a missing condition": (None, ("0.25", "n/a"), "line 3: .*missing"),
    "a cell too many": (None, ("0.25", "0,25"), "line 3: it has 6 cells"),
    "an open quote": (None, ("right", '"right'), "line 4: .*never closed"),
    "no rows": (None, (BODY, ""), "no rows below its header"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_bad_input_is_named(fitter, name):
    in_model, in_data, message = FAULTS[name]
    Path("problems/trials.csv").write_text(TEXT.replace(*in_data, 1) if in_data else TEXT)
    assert re.search(message, fitter.error(POOLED.replace(*in_model, 1) if in_model else POOLED, verb="fit"))


def test_outputs_are_checked_first(fitter):
    assert "would overwrite" in fitter.error(MODEL, "--out", "problems/trials.csv", verb="fit")
    assert "draws one fit" in fitter.error(MODEL, "--plot", "fit.png", verb="fit")
    assert "use `fpt fit`" in fitter.error(MODEL)


def test_a_formula_with_its_values_pickles():
    bound = NamedFormula("B * exp(-r * t)", ("t",), ["B", "r"]).given({"B": 2.0, "r": 0.5})
    assert pickle.loads(pickle.dumps(bound))([0.0, 2.0]).tolist() == pytest.approx([2, 2 / np.e])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([0.0, 1.0, 2.0, np.nan]), min_size=3, max_size=3))
def test_missing_values_follow_the_logic_of_pandas(values):
    a, b, c = (pd.array([value], dtype="Float64") for value in values)
    expected = (~(a < 1) & (b == 2)) | (c != 1)
    formula = NamedFormula("not a < 1 and b == 2 or c not in [1]", (), "abc")
    actual = formula.given(dict(zip("abc", values, strict=True)))
    np.testing.assert_equal(actual, expected.to_numpy(float, na_value=np.nan)[0])
