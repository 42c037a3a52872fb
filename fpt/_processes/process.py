"""What every process has, whatever its equation."""

from .._boundaries import Floats, Frozen, TimeFunction, brief


class Process(Frozen):
    """The base of all kinds of process. An engine takes only the kinds that it knows."""

    @property
    def dimension(self) -> int:
        """The number of components of the state."""
        return len(self._start)

    @property
    def _start(self) -> Floats:
        """The state at time 0, with shape (d,)."""
        raise NotImplementedError

    @property
    def _is_scalar(self) -> bool:
        """Whether results have no state axis."""
        return self.dimension == 1

    @property
    def _functions(self) -> list[TimeFunction]:
        """The numbers and the functions of time that tell this process from another of its kind."""
        return []

    def _probes(self, times: Floats) -> dict[str, Floats]:
        """Named values that tell it from another where `_functions` do not."""
        return {}


def checked_process(process: object) -> Process:
    """An argument that must be a process."""
    if not isinstance(process, Process):
        raise TypeError(f"process must be a process such as fpt.Wiener() or fpt.GaussMarkov(...), got {brief(process)}")
    return process
