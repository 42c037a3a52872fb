"""Running the command in this process."""

import json
from pathlib import Path

import pytest

from fpt._cli.main import main

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "data"


def rows(estimate, axis, points):
    columns = zip(points, estimate.value.tolist(), estimate.stderr.tolist(), strict=True)
    return [{axis: point, "value": value, "stderr": stderr} for point, value, stderr in columns]


class Command:
    """Runs a problem that is written to a folder of its own, below the working one."""

    def __init__(self, capsys):
        self.capsys, self.file = capsys, Path("problems", "problem.toml")
        self.file.parent.mkdir()

    def call(self, *arguments):
        return main(list(map(str, arguments))), *self.capsys.readouterr()

    def run(self, problem, *options, verb="run"):
        self.file.write_bytes(problem if isinstance(problem, bytes) else problem.encode())
        return self.call(verb, self.file, *options)

    def json(self, problem, *options, verb="run"):
        status, out, err = self.run(problem, "--json", *options, verb=verb)
        assert (status, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail)

    def error(self, problem, *options, status=2, verb="run"):
        actual, out, err = self.run(problem, *options, verb=verb)
        assert (actual, out) == (status, "")
        assert err.startswith("fpt: error: ")
        assert err.count("\n") == 1
        return err
