"""The command gives what the same problem gives in Python, and short errors."""

import csv
import io
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import boundaries
import fpt
from boundaries import Ball, Box, HalfSpace, Holder, Implicit, Sampled
from fpt._cli import run_command as run_module
from fpt._cli.main import examples
from fpt._cli.outputs import text_cell

from .command import FIXTURES, ROOT, rows

PROBLEM = (FIXTURES / "problem_unversioned.toml").read_text().replace("1_000_000", "2_000")
LEVEL = '"1 + 0.5*sqrt(t)"'


def in_python(boundary=lambda t: 1 + 0.5 * np.sqrt(t), **options):
    return fpt.first_passage(fpt.OrnsteinUhlenbeck(1, 1), boundary, 4, **{"n": 2000, "rng": 0} | options)


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *arguments], env=environment, text=True, check=False, **options)


def test_file_without_a_version_runs_with_no_extras_installed():
    blocked = "import sys, runpy; sys.modules.update(matplotlib=None, distributed=None, dask=None, neo=None); "
    script = blocked + "runpy.run_module('fpt', run_name='__main__')"
    done = python("-c", script, "run", FIXTURES / "problem_unversioned.toml", "--json", capture_output=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["cdf"] == rows(in_python(n=10**6).cdf([1, 2]), "t", [1.0, 2.0])


def test_version_1_fixture_is_the_python_problem(command):
    status, out, _ = command.call("run", FIXTURES / "problem_v1.toml", "--json", "--out", "samples.npz")
    drift = [np.sin, Sampled([0, 1], [0.5, -0.5], "step")]
    process = fpt.GaussMarkov([[-1, 0.5], [0, -2]], [math.sqrt(2), 1], drift, [0.1, 0])
    box = Box([-math.inf, Sampled([0, 2], [-0.8, -0.5])], [Holder(lambda t: 1.5 + 0.1 * t, 1, 0.1), math.inf])
    region = (
        box.named("left", "right", "floor", "ceiling")
        & (~Ball([-1, 0], 0.5).named("hole") | HalfSpace([0, 1], -0.1))
        & Implicit(lambda t, x: 2 - np.linalg.norm(x, axis=1) - 0.1 * t, 1, time_lipschitz=0.1)
    )
    expected = fpt.first_passage(process, region, 1.5, 2000, rng=3, first=10, tol=1e-5, miss=1e-9, method="bisect")
    report, probability = json.loads(out), expected.probability()
    assert status == 0
    assert np.array_equal(fpt.load("samples.npz").times, expected.times)
    assert [(row["face"], row["value"]) for row in report.pop("faces")] == [
        (name, expected.probability(name).value) for name in region.face_names
    ]
    assert report == {
        **{"version": 1, "problem": "passage", "n": 2000, "seed": 3, "first": 10, "horizon": 1.5, "method": "bisect"},
        **{"tol": 1e-5, "miss_bound": expected.miss_bound, "certified": False, "rare": False},
        "engine": expected.engine,
        "cdf": rows(expected.cdf([0.5, 0.25]), "t", [0.5, 0.25]),
        "sf": rows(expected.sf([1.0]), "t", [1.0]),
        "pdf": rows(expected.pdf([0.5]), "t", [0.5]),
        "quantile": rows(expected.quantile([0.1]), "q", [0.1]),
        "probability": {"value": probability.value, "stderr": probability.stderr},
    }


def scores_of(report):
    entries = [entry for value in report.values() for entry in (value if isinstance(value, list) else [value])]
    known = [entry for entry in entries if isinstance(entry, dict) and "exact" in entry]
    return [abs(entry["value"] - entry["exact"]) / (entry["stderr"] + 1e-7 * abs(entry["exact"])) for entry in known]


@pytest.mark.parametrize("name", sorted(examples().keys() - {"fit"}))
def test_example_agrees_with_its_exact_values(command, name):
    status, text, _ = command.call("example", name)
    assert status == 0
    assert f"\n{name} " in "\n" + command.call("example")[1]
    scores = scores_of(command.json(text))
    assert bool(scores) == ("[exact]" in text)
    assert max(scores, default=0) < 4


def test_problems_in_the_manual_run(command):
    problems = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "command-line.md").read_text("utf-8"), re.DOTALL)
    problems = [problem for problem in problems if "[parameters]" not in problem]  # test_fit.py runs those.
    assert {command.json(problem, "--n", 100)["n"] for problem in problems} == {100}


def test_exact_values_expose_another_problem(command):
    assert min(scores_of(command.json(examples()["ou_level"].replace("level = 1.0", "level = 1.02")))) > 4


def test_demo_pipes_an_example_into_a_table(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(examples()["ou_level"].encode())))
    status, out, _ = command.call("run", "-", "--law")
    (row,) = (line.split() for line in out.splitlines() if line.startswith("P(T <= 2)"))
    assert (status, out.splitlines()[0]) == (0, "1,000,000 paths, horizon 4, seed 0")
    assert row[3:7] == [f"{in_python(1.0, n=10**6).cdf(2).value:.5f}", "0.00049", "0.41515665", "0.41515665"]


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="no names for pipes")
def test_problem_may_be_a_pipe_and_then_names_files_from_the_working_folder(command):
    Path("level.csv").write_text("0,1\n4,1\n")
    reading, writing = os.pipe()
    os.write(writing, PROBLEM.replace(LEVEL, '{ file = "level.csv" }').encode())
    os.close(writing)
    _, out, _ = command.call("run", f"/dev/fd/{reading}", "--json")
    os.close(reading)
    assert json.loads(out)["cdf"] == rows(in_python(Sampled([0, 4], [1, 1])).cdf([1, 2]), "t", [1.0, 2.0])


def test_options_override_the_file(command):
    report = command.json(PROBLEM, "--n", "1e3", "--seed", 7, "--jobs", 2, "--first", 5)
    assert report["cdf"] == rows(in_python(n=1000, rng=7, first=5).cdf([1, 2]), "t", [1.0, 2.0])


def test_n_replaces_a_requested_error(command):
    assert command.json(PROBLEM.replace("n = 2_000", "atol = 1e-5"), "--n", 2000) == command.json(PROBLEM)


@pytest.mark.parametrize(
    ("top", "options", "jobs"), [("", [], -1), ("n_jobs = 2", [], 2), ("jobs = 2", ["--jobs", 1], 1)]
)
def test_all_cores_are_used_unless_told_otherwise(command, monkeypatch, top, options, jobs):
    seen = []
    monkeypatch.setattr("fpt._sampling.run.worker_count", lambda n_jobs: seen.append(n_jobs) or 1)
    command.json(f"{top}\n{PROBLEM}", *options)
    assert set(seen) == {jobs}


def test_a_fresh_seed_is_reported(command):
    unseeded = PROBLEM.replace("seed = 0", "")
    first, second = command.json(unseeded), command.json(unseeded)
    assert first["seed"] != second["seed"]
    assert command.json(unseeded, "--seed", first["seed"]) == first


def test_progress_bar_appears_on_a_terminal(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, out, err = command.run(PROBLEM, "--json")
    assert "100%" in err
    assert json.loads(out)["n"] == 2000


def test_data_file_is_relative_to_the_problem(command):
    (command.file.parent / "threshold.csv").write_text("Zeit;Schwelle\n0;1\n4;1,5\n")
    problem = PROBLEM.replace(LEVEL, '{ file = "threshold.csv" }')
    assert command.json(problem)["cdf"] == rows(in_python(Sampled([0, 4], [1, 1.5])).cdf([1, 2]), "t", [1.0, 2.0])
    assert "would overwrite" in command.error(problem, "--out", "problems/threshold.csv")
    (command.file.parent / "threshold.csv").write_text("0,1\n4,\n")
    assert "boundary.level: problems/threshold.csv: line 2" in command.error(problem).replace(os.sep, "/")


def test_bare_level_and_named_constructor(command):
    process = '[process]\nkind = "OrnsteinUhlenbeck.from_stationary_deviation"\nrate = 2\ndeviation = 0.5'
    report = command.json(f"horizon = inf\nn = 500\nseed = 0\nboundary = -0.5\n{process}")
    assert report["horizon"] is None
    assert (
        report["mean"]["value"]
        == fpt.first_passage(fpt.OrnsteinUhlenbeck(2, 1), -0.5, math.inf, 500, rng=0).mean().value
    )


@pytest.mark.parametrize("name", ["Upper", "Lower", "Between", "HalfSpace", "Box", "Polytope", "Ball", "Ellipsoid"])
def test_keys_are_those_of_the_constructor(command, name):
    error = command.error(PROBLEM.replace('"Upper"', f'"{name}"').replace("level =", "zzz ="))
    code = getattr(boundaries, name).__init__.__code__
    assert f"Use {', '.join(code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount])}, outside" in error


@pytest.mark.parametrize(
    "content",
    [
        *(("# µ = 0\n" + PROBLEM).encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(PROBLEM.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", " \n\n\t")),
        PROBLEM.replace(" = ", "\u00a0=\u00a0"),
        f"```toml\n{PROBLEM}```\n",
        PROBLEM.replace("seed = 0", 'rng = "0"\nversion = "1"'),
    ],
    ids=range(11),
)
def test_problem_file_as_editors_save_it(command, content):
    assert command.json(content) == command.json(PROBLEM)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "unknown key 'horizn'. Did you mean 'horizon'?"),
        ("sigma", "Sigma", "process: unknown key 'Sigma'. Did you mean 'sigma'?"),
        ("[boundary]", "[boundry]", "unknown key 'boundry'. Did you mean 'boundary'?"),
        ("Uhlenbeck", "Ulenbeck", "Did you mean 'OrnsteinUhlenbeck'?"),
        ('kind = "Upper"', 'type = "Upper"', "boundary: unknown key 'type'"),
        ('kind = "Upper"', "", "the key 'kind' is missing"),
        ("horizon = 4.0", "", "the key 'horizon' is missing"),
        ("rate = 1.0", "", "process: the key 'rate' is missing"),
        ("rate = 1.0", "rate = 1.0\ntol = 1e-6", "'tol' belongs at the top"),
        ("rate = 1.0", "rate = true", "process.rate: it must be a number"),
        ("rate = 1.0", "rate = 2024-01-01", "process.rate: it must be a number"),
        ("rate = 1.0", "rate = nan", "rate must be finite"),
        ("rate = 1.0", "rate = 1,5", "line 7, column 9): 'rate = 1,5'. Write decimals with a point"),
        ("rate = 1.0", "rate = 1.0\nrate = 2.0", "given twice"),
        (LEVEL, "1 + t", "Put a name or a formula in quotes"),
        (LEVEL, "“1 + t”", "straight quotes"),
        (LEVEL, '"1 + sqr(t)"', "boundary.level: in the formula '1 + sqr(t)': unknown function 'sqr'"),
        (LEVEL, '"1 + np.sqrt(t)"', "leave out 'np.'"),
        (LEVEL, '"1 + math.pi"', "leave out 'math.'"),
        (LEVEL, '"5%"', "percentage as a fraction"),
        (LEVEL, '"1 + t²"', "t^2"),
        (LEVEL, '""', "it is empty"),
        (LEVEL, '"pow(t, 1000)"', "beyond the limit"),
        pytest.param(LEVEL, "1" + "0" * 400, "boundary.level: the number is too large", id="huge number"),
        ('"Upper"', '"Ｕｐｐｅｒ"', "Did you mean 'Upper'?"),
        ("[boundary]", "[market]\n[boundary]", "[boundary] and [market] belong to different kinds"),
        ("[1.0, 2.0]", "{ start = 0 }", "cdf must be a number or a list of numbers"),
        (LEVEL, '"sqrt(1 - t)"', "level is NaN at t="),
        (LEVEL, '"data.csv"', '{ file = "data.csv" }'),
        (LEVEL, '{ flie = "data.csv" }', "Did you mean 'file'?"),
        (LEVEL, '{ file = "data.csv" }', "data.csv: No such file"),
        (LEVEL, "[" * 40 + "]" * 40, "nested more than 32"),
        pytest.param(LEVEL, "[" * 5000 + "]" * 5000, "nested more than 32", id="deep list"),
        pytest.param("rate", "a." * 5000 + "a", "nested more than 32", id="deep key"),
        ("n = 2_000", "n = 0", "n must be at least 1"),
        ("n = 2_000", "n = 2.5", "n must be a whole number"),
        ("n = 2_000", 'rare = "false"', "rare: true or false"),
        ("n = 2_000", "rng = 1", "seed and rng are one setting"),
        ("n = 2_000", "version = 2", "this fpt reads version 1"),
        ("n = 2_000", "quantile = 50", "quantile must lie between 0 and 1"),
        ("n = 2_000", "summary = true\nquantile = 0.5", "quantile needs the samples"),
        ("n = 2_000", "summary = false\natol = 0.5", "need a summary"),
        ("n = 2_000", "exact = { cfd = 1 }", "Did you mean 'cdf'?"),
        ("[1.0, 2.0]", "[1.0, 5.0]", "cdf must lie between 0 and horizon = 4, got 5"),
        pytest.param(PROBLEM, "", "it needs [process] and [boundary]", id="empty"),
        pytest.param(PROBLEM, "[nueron]", "Did you mean 'neuron'?", id="misspelt table"),
    ],
)
def test_bad_problem_gets_one_line(command, old, new, message):
    assert message in command.error(PROBLEM.replace(old, new))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "samples.xlsx"], "must end in .npz or .csv"),
        (["--summary", "--out", "samples.csv"], "must end in .npz,"),
        (["--out", "missing/samples.csv"], "a folder that exists"),
        (["--plot", "figure.doc"], "must end in .png"),
        (["--out", "a.npz", "--checkpoint", "a.npz"], "would overwrite"),
        (["--n", "many"], "a whole number"),
        (["--jobs", "2", "--scheduler", ""], "not allowed with"),
        (["--jsno"], "unrecognized arguments: --jsno"),
    ],
)
def test_bad_option_is_refused_before_the_run(command, monkeypatch, options, message):
    monkeypatch.delattr("fpt._cli.problem_file.ProblemFile.solve")
    assert message in command.error(PROBLEM, *options)


def test_summary_with_nothing_to_draw_is_refused_before_the_run(command):
    problem = PROBLEM.replace("4.0", "inf").replace("[1.0, 2.0]", "[]")
    assert "list some" in command.error(problem, "--summary", "--plot", "figure.png")


def test_other_failures_have_their_status_and_no_traceback(command, monkeypatch):
    assert command.call("run", "absent.toml") == (2, "", "fpt: error: absent.toml: No such file or directory\n")
    assert "Did you mean 'neuron'?" in command.call("example", "nueron")[2]
    assert "legacy code page" in command.error((PROBLEM + 'named = "é"').encode("cp1252"))
    assert "max_work" in command.error('method = "bisect"\nmax_work = 5\n' + PROBLEM, status=3)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "schauder-fpt[plot]" in command.error(PROBLEM, "--plot", "figure.png", status=1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "schauder-fpt[dask]" in command.error(PROBLEM, "--scheduler", "", status=1)
    monkeypatch.setattr("fpt._cli.document.MAX_BYTES", 10)
    assert "the limit is 10" in command.error(PROBLEM)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 1), (ZeroDivisionError, 1)])
def test_interruption_or_fault_is_one_line(command, monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(run_module, "load_problem", fail)
    actual, out, err = command.run(PROBLEM)
    assert (actual, out, err.count("\n")) == (status, "", 1)


@pytest.mark.filterwarnings("default::UserWarning")
def test_quantile_out_of_reach_does_not_cost_the_run(command):
    status, out, err = command.run("quantile = [0.05, 0.9]\n" + PROBLEM, "--json")
    assert status == 0
    assert [row["value"] for row in json.loads(out)["quantile"]] == [in_python().quantile(0.05).value, None]
    assert err.startswith("fpt: warning: the quantile 0.9 is out of reach")


def test_csv_holds_the_samples_to_the_last_bit(command):
    command.json(PROBLEM + 'named = "=1+1, \\"é\\""', "--out", "samples.csv")
    with open("samples.csv", encoding="utf-8-sig", newline="") as file:
        table, expected = list(csv.DictReader(file)), in_python()
    assert [float(row["time"]) for row in table] == expected.times.tolist()
    assert [float(row["state"]) for row in table] == expected.states.tolist()
    assert [row["face"] for row in table] == ['\'=1+1, "é"' if hit else "" for hit in expected.hit]


@pytest.mark.parametrize("name", ["=A1", "+1", "-1", "@x", " =1", "＝1", "007", "1/2", "TRUE", "Mar1", "Sept 2"])
def test_name_that_a_spreadsheet_would_change_is_marked_as_text(name):
    assert next(csv.reader([text_cell(name)])) == ["'" + name]


def test_other_names_are_kept_but_no_separator_starts_a_formula():
    assert [text_cell(name) for name in ("upper", "margin", "ball_2")] == ["upper", "margin", "ball_2"]
    assert text_cell("a;=1") == '"a;\'=1"'


@pytest.mark.parametrize(("name", "mark"), [("figure.png", b"\x89PNG"), ("figure.PDF", b"%PDF")])
def test_plot_writes_a_figure(command, name, mark):
    command.json(PROBLEM, "--plot", name)
    assert Path(name).read_bytes().startswith(mark)


def test_summary_agrees_with_the_samples_and_stops_at_its_error(command):
    summary = command.json(PROBLEM, "--summary", "--out", "summary.npz", "--plot", "summary.svg")
    assert summary == command.json(PROBLEM)
    assert isinstance(fpt.load("summary.npz"), fpt.Summary)
    errors = [row["stderr"] for row in command.json(PROBLEM.replace("n = 2_000", "atol = 1e-3"))["cdf"]]
    assert 5e-4 < max(errors) <= 1e-3


def test_checkpoint_is_resumed_and_belongs_to_one_problem(command):
    unseeded = 'checkpoint = "run.npz"\n' + PROBLEM.replace("seed = 0", "")
    assert command.json(unseeded) == command.json(unseeded)  # The second run takes the seed of the first.
    assert "run.npz" in command.error(PROBLEM.replace("0.5*", "0.6*"), "--checkpoint", "problems/run.npz")


def local_cluster(workers):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
    )


def test_scheduler_does_the_work_and_gives_the_local_answer(command):
    with local_cluster(2) as cluster:
        status, out, _ = command.run("jobs = 1\n" + PROBLEM, "--json", "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert status == 0
    assert json.loads(out) == command.json(PROBLEM)


def test_scheduler_without_workers_says_how_to_start_them(command, monkeypatch):
    monkeypatch.setattr(run_module, "CONNECT_SECONDS", 2)
    with local_cluster(0) as cluster:
        assert "dask worker tcp://" in command.error(PROBLEM, "--scheduler", cluster.scheduler_address, status=1)
