"""A problem file takes the options of Sampled.from_file as keys, and its errors spell them as keys."""

import pytest

PROBLEM = 'horizon = 2\nn = 500\nseed = 1\njobs = 1\nboundary = {{ {} }}\n[process]\nkind = "Wiener"\n'
DATED = "Date,Level\n01/05/2024,50\n01/03/2024,100\n01/02/2024,300\n"


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (DATED, 'time_unit = "days", dayfirst = false, origin = 2024-01-03, scale = 0.01'),
        (DATED, 'time_unit = "hours", dayfirst = false, origin = "3 Jan 2024", scale = 0.01, time_scale = "1/24"'),
        ("23:59:59,1\n00:00:01,0.5\n", 'time_unit = "s", origin = 23:59:59'),
        ("level\n1\n0.5\n", "sample_rate = 0.5"),
    ],
)
def test_keys_give_the_same_barrier(command, content, keys):
    command.file.with_name("data.csv").write_text(content)
    inline = command.json(PROBLEM.format("times = [0, 2], values = [1, 0.5]"))
    assert command.json(PROBLEM.format(f'file = "data.csv", {keys}'))["probability"] == inline["probability"]


@pytest.mark.parametrize(
    ("content", "keys", "advice"),
    [
        (DATED, "", 'time_unit = "days"'),
        (DATED, ', time_unit = "days"', "dayfirst = true"),
        ("level\n1\n0.5\n", "", "sample_rate = 10000"),
        ("t,1 Yr,2 Yr\n0,1,2\n2,1,2\n", "", 'value = "1 Yr"'),
    ],
)
def test_error_spells_the_argument_as_a_key(command, content, keys, advice):
    command.file.with_name("data.csv").write_text(content)
    error = command.error(PROBLEM.format(f'file = "data.csv"{keys}'))
    assert "data.csv: line " in error
    assert advice in error


@pytest.mark.parametrize("key", ["a.", '"=".', "'a' . "])
@pytest.mark.parametrize("line", ["{}z = 1", "[{}z]", "x = {{ y = 1, {}z = 1 }}"])
def test_deep_key_is_refused_before_it_is_parsed(command, monkeypatch, key, line):
    monkeypatch.delattr("tomllib.loads")  # Its work grows with the square of the depth.
    assert "nested more than 32 deep" in command.error(line.format(key * 100_000))


@pytest.mark.parametrize("n", ["1e13", "1e300"])
def test_impossible_n_is_refused(command, n):
    problem = PROBLEM.format("times = [0, 2], values = [1, 1]").replace("n = 500", f"n = {n}")
    status, out, error = command.run(problem)
    assert (status in (2, 3), out) == (True, "")
    assert "n=" in error
