"""What a search must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from ..._boundaries import Ints
from .batch import Batch
from .task import Task

# A search calls this every few milliseconds. It may raise.
Poll = Callable[[], None]


class Search(Protocol):
    """A way to move the paths of a task through consecutive stages of time."""

    task: Task
    method: str
    certified: bool
    batch_size: int

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Move the rows `alive` to their passage or to the end of this stage, and return the time of that end."""


class RetryingSearch(Search, ABC):
    """A search that can solve a path again in other coordinates, where rounding may have decided its passage."""

    @abstractmethod
    def for_retry(self, task: Task) -> Search:
        """A search of the same kind for the task in those coordinates."""
