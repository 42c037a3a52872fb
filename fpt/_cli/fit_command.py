"""`fpt fit`: fit a model file to each group of its trials, report, and write the files asked for."""

import argparse
import sys
import warnings

import joblib

from .._errors import BudgetError
from .._fitting.estimation import fit
from .._fitting.observations import TrialError
from .._results.doubts import quietly
from .._sampling.seeds import seed_of
from .._sampling.workers import progress_bar, worker_count
from .document import folder_of, in_document, read_document
from .fit_report import FitReport, Outcome
from .model_file import Group, ModelFile
from .outputs import check_outputs, save_figure, write_csv
from .problem_file import Outputs


def fit_model(options: argparse.Namespace) -> None:
    overrides = {name: getattr(options, name) for name in ("seed", "jobs") if getattr(options, name) is not None}
    with in_document(options.file):
        model = ModelFile(read_document(options.file), overrides, folder_of(options.file))
        groups = model.groups()
    no_figure = "--plot draws one fit: leave out data.by, and choose the trials with data.where" * (len(groups) > 1)
    check_outputs(Outputs((".csv",), no_figure), options.out, options.plot, [options.file, *model.files])
    seed = seed_of(model.seed)
    outcomes = _fit_all(groups, seed, worker_count(model.jobs), str(model.table.file))
    report = FitReport(by=model.table.by, outcomes=outcomes, rows=model.table.total, seed=seed)
    failures = [outcome for outcome in outcomes if outcome.fit is None]
    if len(failures) < len(outcomes):  # A group that fails must not cost the others.
        _deliver(report, options)
    for outcome in failures[:1]:
        count = f"{len(failures)} of {len(outcomes)} fits failed. " * (len(outcomes) > 1)
        raise ValueError(f"{count}{report.prefix(outcome)}{outcome.notes[0]}")


def _fit_all(groups: list[Group], seed: int, jobs: int, file: str) -> list[Outcome]:
    """Each group has the same seed, so its fit is what it would be alone."""
    is_watched = sys.stderr.isatty()
    if len(groups) == 1:
        return [_fit_group(groups[0], seed, file, is_watched)]
    parallel = joblib.Parallel(min(jobs, len(groups)), return_as="generator")
    outcomes = parallel(joblib.delayed(_fit_group)(group, seed, file, False) for group in groups)
    return list(progress_bar(iterable=outcomes, total=len(groups), unit="fit", leave=False, disable=not is_watched))


def _fit_group(group: Group, seed: int, file: str, progress: bool) -> Outcome:
    result = None
    try:
        with quietly():
            result = fit(**group.arguments, rng=seed, n_jobs=1, progress=progress)
        notes = result.notes
    except TrialError as error:
        notes = (f"{file}: line {group.lines[error.row]}: {error.cause}",)
    except (ValueError, TypeError, BudgetError) as error:
        notes = (str(error),)
    return Outcome(labels=group.labels, n=len(group.lines), fit=result, notes=notes)


def _deliver(report: FitReport, options: argparse.Namespace) -> None:
    try:
        print(report.as_json() if options.json else report.as_table(), flush=True)
        for outcome in report.outcomes:
            for note in outcome.notes if outcome.fit is not None else ():
                warnings.warn(f"{report.prefix(outcome)}{note}", stacklevel=1)
    finally:  # A closed pipe must not cost the table.
        if options.out is not None:
            write_csv(options.out, report.columns())
        if options.plot is not None and (result := report.outcomes[0].fit) is not None:
            save_figure(result.plot().flat[0].figure, options.plot)
