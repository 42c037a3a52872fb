"""The front door of fitting."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._boundaries import Floats, brief
from .._engines.trials.outcomes import ImpossibleModelError
from .._errors import FitWarning
from .._results.doubts import doubt, quietly
from .._sampling.seeds import Rng, seed_of
from .._sampling.workers import progress_bar, worker_count
from . import diagnostics
from .design import Call, Design, named_columns, taken_arguments
from .exploration import explore, explore_sample, screen, screen_points
from .families import Cells, Family, family_of
from .fitted import Fit
from .likelihood import REFUSALS, Evaluation, Likelihood, refused_everywhere
from .observation_blocks import interval_blocks, recorded_durations, trains_of, trial_blocks
from .observations import Rows, require_equal_lengths, require_one_order
from .polish import polish
from .ranges import Ranges
from .study import Study

_CALLER = 4  # The stack level of the user's call, from `_warned` in `_maximised`.


def fit(
    model: Callable[..., Any],
    ranges: Mapping[str, Any],
    times: Any,
    faces: Any = None,
    conditions: Any = None,
    regressors: Any = None,
    censored: Any = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    *,
    no_go: str | None = None,
    duration: Any = None,
    progress: bool = False,
) -> Fit:
    """Fit a model to response times, spike trains or other passages, by maximum likelihood.

    The whole of the ranges is searched, so no starting values are needed. Columns may be lists, arrays, or columns
    of pandas, and are matched by position.

    Parameters
    ----------
    model : callable
        Returns a `fpt.decision.DDM`, a cell of `fpt.neuro`, or a pair (process, boundary). Each of its arguments is a
        parameter, a condition or a regressor. Values for which it raises a `ValueError` count as impossible.
    ranges : dict
        A pair (low, high) for each parameter to fit, or one number to fix it.
    times : array_like
        The time of each trial. For a cell, spike times: one train, or a list of them. The intervals between spikes
        are then fitted, and the other columns have an entry for each train.
    faces : array_like, optional
        The choice of each trial: the name of a face, True or 1 for "upper", and False, 0 or −1 for "lower". By default,
        either. It is not read for a censored trial.
    conditions : dict of array_like, optional
        Passed to `model` as single values, in one call for each combination.
    regressors : dict of array_like, optional
        Numbers, passed to `model` as arrays over the trials of a condition. A process or a cell cannot hold such
        arrays, and gets single values.
    censored : array_like of bool, optional
        True for a trial that ended with no response. Its time is then its deadline.
    rng : int or numpy.random.Generator, optional
        Chooses where the search starts. The result records the seed.
    n_jobs : int, optional
        As in joblib, for the evaluations of a slow model. The result is the same on any number of threads.
    no_go : str, optional
        A face at which a passage is no response, as in a go/no-go task. A censored trial may have ended there.
    duration : float or array_like, optional
        For a cell, the time at which the recording of each train ended. The silence after its last spike then counts.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        For bad data, with the row and the cause, and for a trial that no parameters in range can explain.

    Warns
    -----
    FitWarning
        For each of `Fit.notes`: if the fit has not converged, if a parameter is at the end of its range or is not
        identified, or if the times look like milliseconds.

    Examples
    --------
    >>> import fpt
    >>> from fpt.decision import DDM
    >>> data = DDM(drift=1.0, bound=0.8, nondecision=0.3).simulate(2000, rng=0)
    >>> ranges = {"drift": (-5, 5), "bound": (0.2, 3), "nondecision": (0, 1)}
    >>> fit = fpt.fit(DDM, ranges, data.times, data.faces, rng=0)
    >>> [round(estimate.value, 1) for estimate in fit.parameters.values()]
    [1.0, 0.8, 0.3]
    """
    box, seed = Ranges(ranges), seed_of(rng)
    workers = worker_count(n_jobs)
    given = {"times": times, "faces": faces, "censored": censored}
    columns = {name: column for name, column in given.items() if column is not None or name == "times"}
    conditions, regressors = named_columns(conditions, "conditions"), named_columns(regressors, "regressors")
    taken = taken_arguments(model, [*box.names, *box.fixed], [*conditions, *regressors])
    rows = Rows.of(*conditions.values(), *regressors.values(), *columns.values())
    design = Design(conditions, regressors, taken=taken, rows=rows)
    family = _with_no_go(_family(model, box, design, seed), no_go)
    durations = None
    if isinstance(family, Cells):
        if len(columns) > 1:
            raise ValueError("a cell takes no faces and no censored. For the end of the recording, pass duration.")
        trains, rows = trains_of(times), Rows(noun="train")
        durations = recorded_durations(duration, trains, rows)
        blocks = interval_blocks(trains, durations, design)
        calls = list(design.calls(len(trains), takes_arrays=False))
    elif duration is not None:
        raise ValueError("duration is for spike trains. For a deadline, give it in times, and pass censored.")
    else:
        blocks = trial_blocks(columns, design, family, rows)
        require_one_order(columns | conditions | regressors)
        calls = [block.call for block in blocks]
    with _progress(progress) as on_evaluation:
        likelihood = Likelihood(model, box, family, blocks=blocks, workers=workers, on_evaluation=on_evaluation)
        return _maximised(likelihood, rows, seed, durations, calls)


def _family(model: Callable[..., Any], ranges: Ranges, design: Design, seed: int) -> Family:
    """Call the model until it returns something. It gets arrays for regressors if it can make a DDM of them."""
    lengths = design.lengths
    require_equal_lengths(lengths, "row")
    count = next(iter(lengths.values()), 1)
    if not count:
        raise ValueError(f"there are no trials to fit: {next(iter(lengths))} is empty")
    refusals: list[Exception] = []
    for point in (point for points in screen_points(ranges, seed) for point in points):
        for takes_arrays in (True, False)[not design.has_regressors :]:
            arguments = ranges.arguments(point) | next(design.calls(count, takes_arrays=takes_arrays)).arguments
            try:
                with quietly(), np.errstate(all="ignore"):
                    family = family_of(model(**arguments), took_arrays=takes_arrays)
            except ImpossibleModelError as error:
                refusals.append(error)
                break
            except Exception as error:
                if takes_arrays:
                    continue
                if not isinstance(error, REFUSALS):
                    raise
                refusals.append(error)
                break
            if family is not None:
                return family
    raise refused_everywhere(refusals)


def _with_no_go(family: Family, no_go: str | None) -> Family:
    if no_go is None:
        return family
    if len(family.face_names) < 2:
        raise ValueError("no_go needs a model with two faces. With one, censored alone says that nothing happened.")
    if not isinstance(no_go, str) or no_go not in family.face_names:
        raise ValueError(f"no_go must be one of the faces {brief(family.face_names)}, got {brief(no_go)}")
    return replace(family, no_go=family.face_names.index(no_go))


@contextmanager
def _progress(is_shown: bool) -> Iterator[Callable[[Evaluation], None]]:
    """A count of the evaluations, whose number is not known ahead, with the best log-likelihood so far."""
    if not is_shown:
        yield lambda evaluation: None
        return
    best = -math.inf
    with progress_bar(unit=" evaluations", unit_scale=True) as bar:

        def on_evaluation(evaluation: Evaluation) -> None:
            nonlocal best
            best = max(best, evaluation.total)
            bar.set_postfix_str(f"log-likelihood {best:.3f}", refresh=False)
            bar.update()

        yield on_evaluation


def _maximised(likelihood: Likelihood, rows: Rows, seed: int, durations: Floats | None, calls: list[Call]) -> Fit:
    # A search on times in the wrong unit can be slow, so this warning comes before it.
    notes = _warned(diagnostics.time_scale_notes(likelihood, seed))
    peaks = explore_sample(likelihood, seed) or explore(likelihood, _possible_screen(likelihood, rows, seed, notes))
    optimum = polish(likelihood, peaks)
    uncertainty = diagnostics.uncertainty_of(likelihood, optimum)
    doubts = [
        *diagnostics.optimum_notes(likelihood, optimum, uncertainty),
        *diagnostics.rival_notes(likelihood, optimum, peaks),
        *diagnostics.data_notes(likelihood, optimum.top, rows, has_durations=durations is not None),
    ]
    if doubts and not notes:
        notes = _warned(diagnostics.unit_notes(likelihood, optimum.top.total, seed))
    study = Study(
        function=likelihood.function,
        parameters=likelihood.ranges.arguments(optimum.top.point),
        family=likelihood.family,
        blocks=likelihood.blocks,
        calls=calls,
        durations=durations,
    )
    return Fit._of(likelihood, optimum, uncertainty, study, notes=notes + _warned(doubts), seed=seed)


def _warned(notes: Iterable[str], stacklevel: int = _CALLER) -> tuple[str, ...]:
    notes = tuple(notes)
    for note in notes:
        doubt(note, stacklevel=stacklevel, category=FitWarning)
    return notes


def _possible_screen(likelihood: Likelihood, rows: Rows, seed: int, notes: tuple[str, ...]) -> list[Evaluation]:
    """The screen of the ranges, if some point of it explains all the data."""
    screened = screen(likelihood, seed)
    if screened[0].total > -math.inf:
        return screened
    error: Exception
    if screened[0].refusal is None:
        error = diagnostics.unexplained(likelihood, screened[0], rows)
    else:
        error = refused_everywhere([each.refusal for each in screened if each.refusal is not None])
    for note in notes or _warned(diagnostics.unit_notes(likelihood, -math.inf, seed), stacklevel=_CALLER + 1):
        error.add_note(f"Also, {note}")
    raise error
