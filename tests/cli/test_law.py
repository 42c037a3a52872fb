"""`fpt law` solves the files of `fpt run` with no sampling."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import fpt
from fpt._cli.main import examples

from .command import FIXTURES

WIENER = '[process]\nkind = "Wiener"\n'
LEVY = f"horizon = inf\nboundary = 1.0\n{WIENER}"
CORRIDOR = f'horizon = 2.0\n{WIENER}[boundary]\nkind = "Between"\nlower = -1\nupper = 1\nnamed = ["nö, no", "yes"]\n'
# The barrier is off until time 1, and then takes the half of the paths that are above 0.
ATOM = f'horizon = 1.5\nboundary = {{ times = [0, 1], values = [inf, 0], kind = "step" }}\n{WIENER}'
CELL = "[neuron]\ntau = 0.02\nthreshold = 20\nreset = 10\ndrive = 15\nsigma = 5\nrefractory = 0.002\n"
SIEGERT_RATE, BRUNEL_CV = 9.4607998, 0.81475721
POPULATION = CELL.replace("drive = 15\nsigma = 5", "drive = [15, 15]\nsigma = [5, 0]")


def values(entries):
    return [entry["value"] for entry in entries]


def entries_with(report, key):
    entries = [entry for value in report.values() for entry in (value if isinstance(value, list) else [value])]
    return [entry for entry in entries if isinstance(entry, dict) and key in entry]


@pytest.mark.parametrize("name", ["ou_level", "decision", "diffusion", "large", "neuron", "option"])
def test_an_example_gives_its_exact_values(command, name):
    report = command.json(examples()[name], verb="law")
    known = entries_with(report, "exact")
    assert report["method"] == "law"
    assert len(known) >= 2
    assert values(known) == pytest.approx([entry["exact"] for entry in known], rel=1e-7, abs=1e-8)


def test_an_old_file_gives_what_its_run_estimates(command):
    status, out, _ = command.call("law", FIXTURES / "problem_unversioned.toml")
    assert (status, out.split()[:3]) == (0, ["The", "law", "of"])
    status, out, _ = command.call("run", FIXTURES / "problem_unversioned.toml", "--law", "--n", 20_000)
    scores = [abs(float(score)) for score in re.findall(r"(\S+) s\.e\.", out)]
    assert status == 0
    assert max(scores) < 4


def test_every_quantity_of_levys_law(command):
    report = command.json(f"cdf = [1, inf]\nsf = 1\npdf = 1\nquantile = {erfc(0.5**0.5)}\n{LEVY}", verb="law")
    assert 0 < report.pop("error") < 1e-8
    assert report == {
        **{"version": 1, "problem": "passage", "method": "law", "horizon": None, "mean": {"value": None}},
        "cdf": [{"t": 1, "value": pytest.approx(erfc(0.5**0.5))}, {"t": None, "value": pytest.approx(1)}],
        "sf": [{"t": 1, "value": pytest.approx(math.erf(0.5**0.5))}],
        "pdf": [{"t": 1, "value": pytest.approx(math.exp(-0.5) / math.sqrt(2 * math.pi))}],
        "quantile": [{"q": erfc(0.5**0.5), "value": pytest.approx(1)}],
        "probability": {"value": pytest.approx(1)},
    }


def test_the_keys_of_a_sample_are_left_aside(command):
    plain = command.json(f"pdf = 1\n{CORRIDOR}", verb="law")
    sampling = 'n = 5\nseed = 1\nmethod = "bisect"\nrare = true\natol = 0.1\ncheckpoint = "run.npz"\n'
    assert command.json(f"{sampling}pdf = 1\n{CORRIDOR}", verb="law") == plain
    assert not Path("problems/run.npz").exists()


def test_atol_comes_from_the_option_or_else_from_the_file(command):
    problem = examples()["large"].replace("2e-4", "1e-11")
    tight, loose = (command.json(problem, *options, verb="law")["error"] for options in ([], ["--atol", 1e-4]))
    assert tight <= 1e-11 < command.json(examples()["large"], verb="law")["error"] < loose <= 1e-4
    status, _, err = command.run(problem, "--atol", 1e-20, verb="law")
    assert status == 0
    assert re.fullmatch(r"fpt: warning: .*--atol=1e-20.*`fpt run`.*\n", err)


def test_a_quantile_beyond_the_horizon_does_not_hide_the_others(command):
    status, out, err = command.run(f"quantile = [0.5, 0.99]\n{CORRIDOR}", verb="law")
    assert status == 0
    assert re.search(r"quantile 0.5 +0.7574\d+\nquantile 0.99 +unknown\n", out)
    assert "horizon = 2.0" in err


def test_the_table_as_csv_has_each_face(command):
    command.json(CORRIDOR, "--out", "law.csv", "--plot", "law.png", verb="law")
    header, *rows = Path("law.csv").read_text("utf-8-sig").splitlines()
    t, pdf, cdf, sf, *by_face = np.loadtxt(rows, delimiter=",").T
    odd = 2 * np.arange(400)[:, None] + 1
    terms = (-1) ** (odd // 2) * np.exp(-((odd * math.pi) ** 2) * t[1:] / 8)
    assert header == 'time,pdf,cdf,sf,"pdf_nö, no","cdf_nö, no",pdf_yes,cdf_yes'
    assert (t[0], t[-1], np.diff(t).min() > 0) == (0, 2, True)
    np.testing.assert_allclose(sf[1:], 4 / math.pi * (terms / odd).sum(axis=0), atol=1e-8)
    np.testing.assert_allclose(pdf[1:], math.pi / 2 * (terms * odd).sum(axis=0), atol=1e-6)
    np.testing.assert_allclose([1 - sf, *by_face], [cdf, pdf / 2, cdf / 2, pdf / 2, cdf / 2], atol=1e-8)
    assert Path("law.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_follows_a_heavy_tail(command):
    command.json(LEVY, "--out", "law.npz", verb="law")
    with np.load("law.npz") as table:
        np.testing.assert_allclose(table["cdf"][1:], erfc(np.sqrt(0.5 / table["times"][1:])), atol=1e-8)
        assert np.diff(table["cdf"]).max() < 0.003
        assert table["sf"][-1] == pytest.approx(1e-6, rel=1e-2)


def test_an_atom_is_reported_and_version_1_of_the_table_keeps_it(command):
    report = command.json(ATOM, "--out", "law.npz", verb="law")
    assert report["atoms"] == [{"t": 1, "value": pytest.approx(0.5)}]
    with np.load("law.npz") as table, np.load(FIXTURES / "law_v1.npz") as fixture:
        assert {name: table[name].dtype for name in table} == {name: fixture[name].dtype for name in fixture}
        for stored in (table, fixture):
            at = np.searchsorted(stored["times"], 1.0)
            assert (stored["format"], stored["version"], stored["atom_times"].tolist()) == ("fpt-law", 1, [1])
            assert stored["face_cdf"][0, at - 1 : at + 1] == pytest.approx([0, 0.5])


def test_a_barrier_that_is_never_reached_has_a_table_and_a_figure(command):
    report = command.json(LEVY.replace("1.0", "inf"), "--out", "law.csv", "--plot", "law.png", verb="law")
    assert report["probability"]["value"] == 0
    assert (np.loadtxt("law.csv", delimiter=",", skiprows=1)[:, 1:] == [0, 0, 1]).all()


def test_a_cell_without_a_duration_gives_its_intervals_and_needs_no_n(command):
    report = command.json(f"cdf = [0.002]\n{CELL}", "--out", "law.csv", "--plot", "law.png", verb="law")
    t, pdf = np.loadtxt("law.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    assert (report["mean"]["value"], values(report["cdf"])) == (pytest.approx(1 / SIEGERT_RATE), [0])
    assert np.trapezoid(t * pdf, t) == pytest.approx(1 / SIEGERT_RATE, rel=1e-3)
    assert "the key 'n' is missing" in command.error(CELL)


def test_a_population_gives_the_rate_and_cv_of_each_cell(command):
    report = command.json(POPULATION, verb="law")
    assert values(report["rate"]) == pytest.approx([SIEGERT_RATE, 0])
    assert values(report["cv"]) == [pytest.approx(BRUNEL_CV), None]


@pytest.mark.parametrize("name", ["decision", "neuron", "option"])
def test_a_run_beside_the_law_agrees_with_it(command, name):
    options = ["--n", 1000] if name != "option" else []
    figure = ["--plot", "both.svg"] if name == "decision" else []
    compared = entries_with(command.json(examples()[name], "--law", *options, *figure), "law")
    by_law = entries_with(command.json(examples()[name], verb="law"), "value")
    assert [entry["law"] for entry in compared] == values(by_law)
    assert 0.01 < max(abs(entry["value"] - entry["law"]) / entry["stderr"] for entry in compared) < 4
    assert not figure or Path("both.svg").read_text().count("<!-- law -->") == 2


def test_a_run_says_whether_it_priced_by_the_law(command):
    assert command.json(examples()["option"])["method"] == "law"
    assert command.json(examples()["option"], "--n", 4096)["method"] == "sample"
    assert re.search(r"value +error +exact +off by\nprice +8.6654717 ", command.run(examples()["option"])[1])


def test_a_file_may_sample_by_inversion(command):
    problem = f'method = "inversion"\nn = 100\nseed = 3\n{LEVY.replace("inf", "2")}'
    status, out, _ = command.run(problem, "--out", "paths.npz")
    expected = fpt.first_passage(fpt.Wiener(), 1.0, 2.0, 100, rng=3, method="inversion")
    assert status == 0
    assert "Engine: inversion. The times are drawn from the law" in out
    assert np.array_equal(fpt.load("paths.npz").times, expected.times)


REFUSALS = {
    "plane": (examples()["annulus"], [], r"scalar process.* Sample the problem with `fpt run`\.$"),
    "two assets": ((FIXTURES / "option_v1.toml").read_text(), [], r"one asset.* Sample it with `fpt run`\.$"),
    "changing drive": (CELL.replace("15", '"15 + t"'), [], r"the law needs .* `fpt run`, for a duration\.$"),
    "synapse": (f"{CELL}tau_syn = 0.005", [], r"filtered noise\. Sample it with `fpt run`\.$"),
    "cdf of a population": (f"cdf = 1\n{POPULATION}", [], "cdf is for one cell"),
    "figure of a population": (POPULATION, ["--plot", "law.png"], "not of a population"),
    "table of a price": (examples()["option"], ["--out", "law.csv"], "use --json"),
    "ending": (LEVY, ["--out", "law.txt"], r"must end in \.npz or \.csv"),
    "atol": (LEVY, ["--atol", -1], "--atol must be positive"),
    "option of a run": (LEVY, ["--n", 5], "unrecognized arguments: --n"),
    "misspelt key": (f"sed = 1\n{LEVY}", [], "Did you mean 'seed'"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_is_in_the_words_of_the_command(command, name):
    problem, options, message = REFUSALS[name]
    assert re.search(message, command.error(problem, *options, verb="law"))


def test_an_old_file_in_the_plane_is_read_whole_and_then_refused(command):
    status, _, err = command.call("law", FIXTURES / "problem_v1.toml")
    assert status == 2
    assert "it needs a scalar process" in err


def test_a_run_that_cannot_be_compared_says_so_before_it_starts(command):
    assert command.error(examples()["annulus"], "--law", "--n", 10**15).endswith("dimension 2. Leave out --law.\n")


def test_a_forced_method_is_refused_as_a_file_spells_it(command):
    error = command.error(f'method = "inversion"\n{examples()["annulus"]}')
    assert re.search(r'method = "inversion" does not take .* Pass method = "auto"\.$', error)
