"""The likelihood of all the data, as a function on the cube of the ranges."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats
from .._engines.trials.outcomes import ImpossibleModelError
from .._errors import BudgetError
from .._results.doubts import quietly
from .._sampling.workers import even_spans, run_spans
from .families import Block, Family, Mesh
from .ranges import Ranges

# With these a model says that it does not exist for some parameters, or cannot be solved.
REFUSALS = (ValueError, ArithmeticError, BudgetError)
# Quicker evaluations, in seconds, are all Python, and workers would only slow them.
_LEAST_SHARED_TIME = 2e-3


class Evaluation(NamedTuple):
    """The log-likelihood of each observation at a point, their sum, and why the model refused, if it did."""

    point: Floats
    logs: Floats
    total: float
    atol: float
    meshes: list[Mesh]
    refusal: Exception | None


class Likelihood:
    """Evaluates it, and counts. `on_evaluation` is told of each, for a progress bar."""

    def __init__(
        self,
        function: Callable[..., Any],
        ranges: Ranges,
        family: Family,
        blocks: list[Block],
        *,
        workers: int = 1,
        on_evaluation: Callable[[Evaluation], object] = lambda evaluation: None,
    ) -> None:
        self.function = function
        self.ranges = ranges
        self.family = family
        self.blocks = blocks
        self.size = sum(len(block.ends) for block in blocks)
        self.dimension = len(ranges.names)
        self.evaluations = 0
        self._workers = workers
        self._on_evaluation = on_evaluation
        self._shortest_time = math.inf
        self._evaluate = partial(_evaluate, function, ranges, family, blocks)

    def at(self, point: Floats, atol: float) -> Evaluation:
        """On meshes of its own."""
        return self.at_each([point], atol)[0]

    def near(self, centre: Evaluation, points: Sequence[Floats] | Floats) -> list[Evaluation]:
        """On the meshes of an earlier evaluation, so that differences from it are smooth."""
        return self.at_each(points, centre.atol, centre.meshes)

    def at_each(
        self, points: Sequence[Floats] | Floats, atol: float, meshes: list[Mesh] | None = None
    ) -> list[Evaluation]:
        """The results do not depend on the number of workers."""
        if self._workers > 1 and len(points) > 1 and _LEAST_SHARED_TIME < self._shortest_time < math.inf:
            job = partial(_evaluate_span, self._evaluate, points, atol, meshes)
            spans = even_spans(0, len(points), len(points), self._workers)
            return [self._counted(each) for _, _, part in run_spans(job, spans, self._workers) for each in part]
        evaluations = []
        for point in points:
            start = time.perf_counter()
            evaluations.append(self._counted(self._evaluate(point, atol, meshes)))
            if evaluations[-1].refusal is None:
                self._shortest_time = min(self._shortest_time, time.perf_counter() - start)
        return evaluations

    def _counted(self, evaluation: Evaluation) -> Evaluation:
        self.evaluations += 1
        self._on_evaluation(evaluation)
        return evaluation

    def with_blocks(self, blocks: list[Block]) -> "Likelihood":
        """That of other observations. Its evaluations count as this one's."""
        return Likelihood(
            self.function,
            ranges=self.ranges,
            family=self.family,
            blocks=blocks,
            workers=self._workers,
            on_evaluation=lambda evaluation: self._counted(evaluation._replace(total=-math.inf)),
        )


def _evaluate(
    function: Callable[..., Any],
    ranges: Ranges,
    family: Family,
    blocks: list[Block],
    point: Floats,
    atol: float,
    meshes: list[Mesh] | None,
) -> Evaluation:
    parameters = ranges.arguments(point)
    meshes = [{} for _ in blocks] if meshes is None else meshes
    refusal = None
    try:
        with quietly(), np.errstate(all="ignore"):
            logs = np.concatenate(
                [
                    family.logs(function(**parameters, **block.call.arguments), block, atol, mesh)
                    for block, mesh in zip(blocks, meshes, strict=True)
                ]
            )
            total = float(logs.sum())
    except REFUSALS as error:
        refusal = error
        logs, total = np.full(sum(len(block.ends) for block in blocks), -math.inf), -math.inf
    total = total if math.isfinite(total) else -math.inf
    return Evaluation(point=point, logs=logs, total=total, atol=atol, meshes=meshes, refusal=refusal)


def _evaluate_span(
    evaluate: Callable[..., Evaluation],
    points: Sequence[Floats] | Floats,
    atol: float,
    meshes: list[Mesh] | None,
    first: int,
    count: int,
    check: Callable[[], None],
) -> list[Evaluation]:
    evaluations = []
    for point in points[first : first + count]:
        check()
        evaluations.append(evaluate(point, atol, meshes))
    return evaluations


def refused_everywhere(refusals: Sequence[Exception]) -> Exception:
    """The error to raise when no parameters gave a model. A fault of the function says more than a bad number."""
    error = next((each for each in refusals if not isinstance(each, ImpossibleModelError)), refusals[0])
    error.add_note(f"The model failed at each of {len(refusals):,} points of the ranges. Check it, and the ranges.")
    return error
