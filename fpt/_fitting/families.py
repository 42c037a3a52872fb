"""The three kinds of model that a fit takes, and the log-likelihood of each observation under each."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._boundaries import Floats, Ints, brief
from .._engines.trials.outcomes import FACE_NAMES, LOWER, NO_LOWER, NO_RESPONSE, NO_UPPER, UPPER
from .._engines.trials.single_law import CLIMB_ATOL
from .._laws.law import PassageLaw
from .._laws.solving import passage_law
from .._problem import pose
from .._processes.models import GaussMarkov
from .._processes.process import Process
from .design import Call

# The error of the laws while the optimum is sought, and once it is near.
ROUGH_ATOL, FINE_ATOL = CLIMB_ATOL, 1e-8
# An outcome is the index of a face, or NO_RESPONSE, or this, for a passage whose face was not recorded.
ANY_FACE = -4
# What the solvers keep of one evaluation, so that the next ones vary smoothly. An empty one is filled.
Mesh = dict[Any, Any]
# A law's tail is solved down to this logarithm, and is a straight line from there on.
_DEEPEST_TAIL = -300.0
# A law is hopeless if it gives this probability to the earliest quarter of at least so many passages.
_HOPELESS_PROBABILITY, _FEWEST_JUDGED = 1e-3, 20
_LEAST_SAVING = 3  # The factor by which a sample must be smaller than the data.
# A sample holds so many intervals of a driven cell, or trials of a DDM, for each law that it could.
_INTERVALS_A_LAW, _TRIALS_A_LAW = 4, 25


@dataclass(frozen=True)
class Block:
    """The observations that one model serves: trials, or intervals between spikes.

    An observation lasts from `starts`, which is 0 for a trial, to `ends`. `rows` holds its trial or its train.
    """

    call: Call
    rows: Ints
    starts: Floats
    ends: Floats
    outcomes: np.ndarray

    @cached_property
    def has_faces(self) -> bool:
        return ANY_FACE not in self.outcomes

    @cached_property
    def distinct(self) -> tuple[Floats, np.ndarray, Ints]:
        """The ends and the outcomes of trials with no repeats, such as a deadline makes, and each trial's index."""
        order = np.lexsort([self.ends, self.outcomes])
        ends, outcomes = self.ends[order], self.outcomes[order]
        is_new = np.append(True, (ends[1:] != ends[:-1]) | (outcomes[1:] != outcomes[:-1]))
        return ends[is_new], outcomes[is_new].astype(np.int8), (np.cumsum(is_new) - 1)[np.argsort(order)]

    def part(self, indices: Ints) -> "Block":
        """Some of the observations, for a model that holds no arrays over them."""
        columns = {name: getattr(self, name)[indices] for name in ("rows", "starts", "ends", "outcomes")}
        return replace(self, **columns)


@dataclass(frozen=True)
class Family:
    """A kind of model. `no_go` is the index of a face whose passages are never seen."""

    noun: ClassVar[str] = "trial"
    has_cliffs: ClassVar[bool] = False
    screen_atol: ClassVar[float] = ROUGH_ATOL
    face_names: tuple[str, ...]
    takes_arrays: bool = False
    no_go: int | None = None

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        """The log-density of each passage, and the log-probability of each censored observation."""
        raise NotImplementedError

    def sample(self, blocks: list[Block], size: int) -> list[Block] | None:
        """Blocks with about `size` laws to solve, from all over the data. None if that would save little."""
        return None

    def _require(self, is_same_kind: bool, model: Any) -> None:
        if not is_same_kind:
            raise TypeError(f"the model must return the same kind of thing at every call, but gave {brief(model)}")


@dataclass(frozen=True)
class Decisions(Family):
    """A `DDM`. With a lapse, its likelihood has a cliff where the non-decision time passes each fast response."""

    has_cliffs = True
    screen_atol = 2e-3  # Far from the data, a grid of laws takes ten times the nodes for digits that no rank needs.
    has_arrays: bool = False

    def sample(self, blocks: list[Block], size: int) -> list[Block] | None:
        # Arrays may depend on the whole order of the trials, as in a model that learns.
        return None if self.has_arrays else _thinned(blocks, _TRIALS_A_LAW * size)

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        self._require(hasattr(model, "_log_likelihoods"), model)
        if model._trial_count is None:
            times, outcomes, owners = block.distinct
            return self._logs(model, times, outcomes, block.has_faces, atol, mesh)[owners]
        if model._trial_count != len(block.ends):
            raise TypeError(
                f"the DDM has arrays of {model._trial_count:,} trials, in a condition of {len(block.ends):,}. Pass "
                "each column in regressors, so that the model gets the part for its condition."
            )
        return self._logs(model, block.ends, block.outcomes, block.has_faces, atol, mesh)

    def _logs(
        self, model: Any, times: Floats, outcomes: np.ndarray, has_faces: bool, atol: float, mesh: Mesh
    ) -> Floats:
        if self.no_go is not None:
            outcomes = np.where(outcomes == NO_RESPONSE, NO_UPPER if self.no_go == LOWER else NO_LOWER, outcomes)
        if has_faces:
            return model._log_likelihoods(times, outcomes, atol, mesh)
        is_seen = outcomes == ANY_FACE
        lower, upper = (
            model._log_likelihoods(times, np.where(is_seen, face, outcomes), atol, mesh.setdefault(face, {}))
            for face in (LOWER, UPPER)
        )
        return np.where(is_seen, np.logaddexp(lower, upper), upper)


class Exits(Family):
    """A process and a boundary."""

    def sample(self, blocks: list[Block], size: int) -> list[Block] | None:
        if len(blocks) < _LEAST_SAVING * size:
            return None
        return [blocks[index] for index in np.linspace(0, len(blocks) - 1, size).astype(int)]

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        self._require(_is_pair(model), model)
        process, boundary = model
        times, outcomes = block.ends, block.outcomes
        law = passage_law(process, boundary, float(times.max()) or 1.0, atol, mesh=mesh.get("law"))
        self._require(law.face_names == self.face_names, model)
        mesh.setdefault("law", law)
        is_sketched = atol >= ROUGH_ATOL and not isinstance(process, GaussMarkov) and _is_hopeless(law, block)
        logs = np.empty(len(times))
        for outcome in np.unique(outcomes).tolist():
            part = outcomes == outcome
            face = None if outcome == ANY_FACE else outcome
            if outcome != NO_RESPONSE and is_sketched:
                logs[part] = np.fmax(law._reader.log_pdf(times[part], face, _DEEPEST_TAIL, rounds=0)[0], _DEEPEST_TAIL)
            elif outcome != NO_RESPONSE:
                logs[part] = law._reader.log_pdf(times[part], face, _DEEPEST_TAIL)[0]
            elif self.no_go is None:
                logs[part] = law._reader.log_survival(times[part])
            else:
                logs[part] = np.log(law.sf(times[part]) + law.cdf(times[part], self.no_go))
        return logs


def _is_hopeless(law: PassageLaw, block: Block) -> bool:
    """Whether many passages come before the law has begun. A diffusion's digits there take seconds, and do not help."""
    passages = block.ends[block.outcomes != NO_RESPONSE]
    if len(passages) < _FEWEST_JUDGED:
        return False
    return bool(law._reader.log_survival(np.quantile(passages, [0.25]))[0] > -_HOPELESS_PROBABILITY)


@dataclass(frozen=True)
class Cells(Family):
    """A cell of `fpt.neuro`. If it is driven by a stimulus, each interval has a law of its own."""

    noun = "interval"
    is_driven: bool = False

    def sample(self, blocks: list[Block], size: int) -> list[Block] | None:
        return _thinned(blocks, _INTERVALS_A_LAW * size) if self.is_driven else None

    def logs(self, model: Any, block: Block, atol: float, mesh: Mesh) -> Floats:
        self._require(hasattr(model, "_interval_likelihood"), model)
        if model.size is not None:
            raise TypeError(
                f"the model must return one cell, got a population of {model.size:,}. Pass what differs between trains "
                "in conditions. For a recorded stimulus, pass boundaries.Sampled(times, values) as the drive."
            )
        is_open = block.outcomes == NO_RESPONSE
        logs, _, used = model._interval_likelihood(block.starts, block.ends, is_open, atol, mesh.get("intervals"))
        mesh.setdefault("intervals", used)
        return logs


def _thinned(blocks: list[Block], size: int) -> list[Block] | None:
    """About so many observations, at even steps through each block. Its extremes rule out the most, and so stay."""
    step = sum(len(block.ends) for block in blocks) // size
    if step < _LEAST_SAVING:
        return None
    lengths = [block.ends - block.starts for block in blocks]
    # Even ranks, and not even rows, which could fall in step with the design of an experiment.
    kept = [np.union1d(np.argsort(each)[step // 2 :: step], [each.argmin(), each.argmax()]) for each in lengths]
    return [block.part(indices) for block, indices in zip(blocks, kept, strict=True)]


def _is_pair(model: Any) -> bool:
    return isinstance(model, tuple | list) and len(model) == 2 and isinstance(model[0], Process)


def family_of(model: Any, *, took_arrays: bool) -> Family | None:
    """That of what the model's function returned. None if it got arrays, which only a DDM can hold."""
    if hasattr(model, "_log_likelihoods"):
        has_arrays = took_arrays or model._trial_count is not None
        return Decisions(face_names=FACE_NAMES, takes_arrays=took_arrays, has_arrays=has_arrays)
    if took_arrays:
        return None
    if hasattr(model, "_interval_likelihood"):
        return Cells(face_names=("spike",), is_driven=not model._cells[0].is_stationary)
    if _is_pair(model):
        return Exits(face_names=pose(model[0], model[1], horizon=math.ulp(1.0)).face_names)
    raise TypeError(f"the model must return a DDM, a cell, or a pair (process, boundary), got {brief(model)}")
