"""Option and neuron problems give what the same calls give in Python."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fpt
from fpt.finance import BarrierOption, Market, greeks, one_touch, price
from fpt.neuro import EIF, LIF, PoissonInput, Synapse

from .command import FIXTURES, rows

OPTION, NEURON = ((FIXTURES / f"{name}_v1.toml").read_text() for name in ("option", "neuron"))
CELL = "[neuron]\ntau = 0.02\nthreshold = 20\nreset = 10\ndrive = 15\nsigma = 5\n"


def entry(estimate):
    return {"value": estimate.value, "stderr": estimate.stderr}


def population():
    return LIF.from_stationary_deviation(
        0.02, [18, 20], 10, lambda t: 22 + np.sin(t), 2.0, synapses=[Synapse(0.005, 1.0)]
    ).spike_trains(1.0, 3, rng=2)


def test_version_1_option(command):
    market = Market.from_quotes([100, 90], [1, 2], [0.03, 0.04], [[0.2, 0.3], [0.2, 0.3]], 0.01, [[1, 0.5], [0.5, 1]])
    option = BarrierOption(lambda s: np.maximum(100 - s.min(axis=1), 0), expiry=1.0, lower=[None, 70], knock="in")
    expected = greeks(option, market, n=4096, rng=1)
    assert command.json(OPTION) == {
        **{"version": 1, "problem": "option", "method": "sample", "seed": 1},
        "price": entry(price(option, market, n=4096, rng=1)),
        **{name: rows(getattr(expected, name), "asset", [0, 1]) for name in ("delta", "gamma", "vega")},
        **{name: entry(getattr(expected, name)) for name in ("rho", "theta")},
    }


def test_option_by_name_reports_a_seed_that_repeats_it(command):
    problem = '[market]\nspot = 100\nrate = 0.05\nvol = 0.2\n[option]\nkind = "one_touch"\nexpiry = 1\nupper = 110'
    report = command.json(problem, "--n", 4096)
    expected = price(one_touch(1, upper=110), Market(100, 0.05, 0.2), n=4096, rng=report["seed"])
    assert report["price"] == entry(expected)


def test_version_1_neuron(command):
    report, trains = command.json(NEURON, "--out", "spikes.npz", "--plot", "spikes.png"), population()
    assert report == {
        **{"version": 1, "problem": "neuron", "n": 3, "seed": 2, "duration": 1.0, "spikes": trains.counts.sum()},
        **{name: rows(getattr(trains, name)(0.1), "cell", [0, 1]) for name in ("rate", "cv")},
    }
    assert Path("spikes.png").read_bytes().startswith(b"\x89PNG")
    with np.load("spikes.npz") as written, np.load(FIXTURES / "spike_trains_v1.npz") as fixture:
        assert all(np.array_equal(written["times"][written["indices"] == i], train) for i, train in enumerate(trains))
        assert {name: written[name].dtype for name in written} == {name: fixture[name].dtype for name in fixture}
        assert all(written[name] == fixture[name] for name in fixture if name not in ("times", "indices"))


def test_spikes_as_csv(command):
    command.json(NEURON, "--out", "spikes.csv")
    with open("spikes.csv", newline="") as file:
        times = [float(row["time"]) for row in csv.DictReader(file) if (row["cell"], row["trial"]) == ("1", "2")]
    assert times == population().cell(1)[2].tolist()


def test_neuron_without_a_duration_gives_intervals(command):
    report = command.json("n = 500\nseed = 0\ncdf = 0.1\n" + CELL, "--out", "intervals.npz", "--plot", "intervals.png")
    expected = LIF(0.02, 20, 10, 15, 5).intervals(500, rng=0)
    assert (report["mean"], report["cdf"]) == (entry(expected.mean()), rows(expected.cdf([0.1]), "t", [0.1]))
    assert np.array_equal(fpt.load("intervals.npz").times, expected.times)


def test_an_exponential_cell_with_a_floor(command):
    problem = "duration = 2\nn = 5\nseed = 0\n" + CELL + 'kind = "EIF"\nonset = 15\nsharpness = 1\nfloor = 8\n'
    expected = EIF(0.02, 20, 10, 15, 5, onset=15, sharpness=1, floor=8).spike_trains(2, 5, rng=0)
    report = command.json(problem, "--out", "spikes.npz", "--plot", "raster.png")
    assert report["rate"] == entry(expected.rate())
    with np.load("spikes.npz") as written:
        assert report["law_error"] == written["law_error"] == expected.law_error > 0
    assert "unknown key 'tau_syn'" in command.error(problem + "tau_syn = 0.005\n")


def test_poisson_inputs(command):
    inputs = 'inputs = [{ rate = 300, size = { kind = "expon", scale = 2 } }, { rate = [0, 100], size = -1 }]\n'
    cells = LIF(0.02, 20, 10, 15, 5, inputs=[PoissonInput(300, stats.expon(scale=2)), PoissonInput([0, 100], -1)])
    report = command.json("duration = 1\nn = 5\nseed = 0\n" + CELL + inputs)
    assert [row["value"] for row in report["rate"]] == cells.spike_trains(1, 5, rng=0).rate().value.tolist()


def test_silent_cell_has_a_rate_and_no_cv(command):
    status, out, err = command.run("duration = 1\n" + CELL.replace("15", "-50"), "--plot", "nothing.png")
    assert status == 0
    assert [line.split()[:2] for line in out.splitlines()[3:]] == [["rate", "0.0"], ["cv", "unknown"]]
    assert err.startswith("fpt: warning: ")


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (OPTION, ["--out", "prices.csv"], "keeps none"),
        (OPTION, ["--plot", "prices.png"], "keeps none"),
        (OPTION, ["--summary"], "--summary does not apply to this option problem"),
        (OPTION.replace("expiry", "expirey"), [], "Did you mean 'expiry'?"),
        (OPTION.replace("max(100 - min(s), 0)", "cal"), [], "'call'"),
        (OPTION.replace("min(s)", "s"), [], "gives a vector"),
        (OPTION.partition("[option]")[0], [], "the table [option] is missing"),
        (NEURON, ["--checkpoint", "run.npz"], "--checkpoint does not apply"),
        (NEURON.replace("start = 0.1", "start = 1"), [], "start must be below duration"),
        (NEURON.replace("{ tau", "{ tua"), [], "neuron.synapses[0]: unknown key 'tua'. Did you mean 'tau'?"),
        ("duraton = 1\n" + CELL, [], "Did you mean 'duration'?"),
    ],
    ids=range(11),
)
def test_bad_problem_gets_one_line(command, problem, options, message):
    assert message in command.error(problem, *options)


@pytest.mark.parametrize(
    ("keys", "arguments"),
    [
        ('vol = { f = "0.25 * (s / 100)**-0.5" }', {"vol": fpt.finance.LocalVol(lambda t, s: 2.5 / np.sqrt(s))}),
        (
            'vol = { kind = "LocalVol.from_grid", times = [0], spots = [90, 110], vols = [[0.3, 0.2]] }',
            {"vol": fpt.finance.LocalVol.from_grid([0], [90, 110], [[0.3, 0.2]])},
        ),
        ("vol = 0.2\ncash_dividends = [[0.5, 2]]", {"vol": 0.2, "cash_dividends": [(0.5, 2)]}),
        (
            'vol = 0.2\njumps = { rate = 1, log_size = { kind = "norm", loc = -0.1, scale = 0.15 } }',
            {"vol": 0.2, "jumps": fpt.finance.Jumps.merton(1, -0.1, 0.15)},
        ),
        (
            'vol = 0.2\njumps = { kind = "Jumps.kou", rate = 1, p_up = 0.3, mean_up = 0.1, mean_down = 0.2 }',
            {"vol": 0.2, "jumps": fpt.finance.Jumps.kou(1, 0.3, 0.1, 0.2)},
        ),
    ],
)
def test_a_list_of_options_in_a_market_that_is_not_lognormal(command, keys, arguments):
    tables = (f'[[option]]\npayoff = "call"\nstrike = {strike}\nexpiry = 1\nlower = 90\n' for strike in (100, 105))
    report = command.json(f"[market]\nspot = 100\nrate = 0.05\n{keys}\n{''.join(tables)}")
    expected = price([BarrierOption("call", strike, 1, 90) for strike in (100, 105)], Market(100, 0.05, **arguments))
    assert report["method"] == "law"
    assert [row["entry"] for row in report["price"]] == [0, 1]
    assert [row["value"] for row in report["price"]] == pytest.approx(expected.value, abs=1e-6)
