"""`fpt run` and `fpt law`: read a problem file, solve it, report, and write the files asked for."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from .._errors import BudgetError
from .document import folder_of, in_document, read_document
from .outputs import check_outputs, write_figure, write_result
from .problem_file import ProblemFile
from .report import Report
from .spelling import unknown

_OVERRIDES = ("n", "seed", "jobs", "first", "summary", "checkpoint")
_TABLES = {"process": "passage", "boundary": "passage", "market": "option", "option": "option", "neuron": "neuron"}
CONNECT_SECONDS = 15


def run(options: argparse.Namespace) -> None:
    overrides = {name: getattr(options, name) for name in _OVERRIDES if getattr(options, name) is not None}
    if options.scheduler is not None:
        overrides["jobs"] = -1
    problem = load_problem(options.file, overrides)
    inputs = filter(None, [options.file, options.checkpoint, *problem.files])
    check_outputs(problem.outputs, options.out, options.plot, inputs)
    law = _law_to_compare(problem) if options.law else None  # First, so that a refusal costs no run.
    with nullcontext() if options.scheduler is None else _cluster(options.scheduler):
        report = problem.solve(progress=sys.stderr.isatty(), law=law)
    _deliver(report, options)


def solve_law(options: argparse.Namespace) -> None:
    problem = load_problem(options.file, {}, is_sampled=False)
    check_outputs(problem.law_outputs, options.out, options.plot, [options.file, *problem.files])
    _deliver(problem.solve_law(options.atol), options)


def _law_to_compare(problem: ProblemFile) -> Report:
    try:
        return problem.solve_law(None)
    except (ValueError, BudgetError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise type(error)(f"{cause}. Leave out --law.") from error


def _deliver(report: Report, options: argparse.Namespace) -> None:
    try:
        print(report.as_json() if options.json else report.as_table(), flush=True)
    finally:  # A closed pipe must not cost the samples, nor a full disk the report.
        if options.out is not None:
            write_result(report.result, options.out)
        if options.plot is not None:
            write_figure(report.result, options.plot, None if report.law is None else report.law.result)


def load_problem(file: str, overrides: dict[str, Any], *, is_sampled: bool = True) -> ProblemFile:
    """Read and check a problem file. Its tables say which kind of problem it is."""
    with in_document(file):
        document = read_document(file)
        problem = _kind_of(document)(document, overrides, folder_of(file))
        if is_sampled:
            problem.check_sampling()
        return problem


def _kind_of(document: dict[str, Any]) -> Any:
    if "parameters" in document:
        raise ValueError("it has [parameters] to fit: use `fpt fit`")
    kinds = {kind: table for table, kind in _TABLES.items() if table in document}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise ValueError(f"[{one}] and [{other}] belong to different kinds of problem: give each a file of its own")
    # Each layer is imported only for its own problems.
    if "passage" in kinds:
        from .passage import PassageFile

        return PassageFile
    if "option" in kinds:
        from .option import OptionFile

        return OptionFile
    if "neuron" in kinds:
        from .neuron import IntervalsFile, TrainsFile

        return TrainsFile if "duration" in document or "start" in document else IntervalsFile
    for key, value in document.items():
        if isinstance(value, dict) and key != "exact":
            raise unknown("table", key, _TABLES)
    raise ValueError("it needs [process] and [boundary], or [market] and [option], or [neuron]. See `fpt example`.")


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    """Send the work to a Dask scheduler."""
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'schauder-fpt[dask]'") from None
    if not address:
        raise ValueError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(f"could not reach a Dask scheduler at {address}: {error}") from error
    with client, joblib.parallel_config(backend="dask"):
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise OSError(f"the scheduler has no workers: start some with `dask worker {address}`") from None
        yield
