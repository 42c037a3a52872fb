"""A region given by a function that is positive inside."""

from collections.abc import Callable, Sequence

from ._faces import Lipschitz, Tree
from ._region import BuiltIn, checked_components
from ._values import Floats, brief, non_negative, positive


class Implicit(BuiltIn):
    """f(t, x) > 0. The face is "implicit".

    Parameters
    ----------
    f : callable
        Takes `t` of shape (k,) and `x` of shape (k, d), and returns shape (k,).
    lipschitz : float
        ``|f(t, x) − f(t, y)| ≤ lipschitz |x − y|``. The search raises ValueError if its points contradict it.
    time_lipschitz : float, optional
        ``|f(t, x) − f(s, x)| ≤ time_lipschitz |t − s|``: 0 for a set that stands still. Left out, it is estimated,
        and the result is not certified.
    components : sequence of int, optional
        The components of the state that `f` is given. Leave out noisy ones that it does not use.

    Examples
    --------
    >>> diamond = Implicit(lambda t, x: 1 - abs(x).sum(axis=1), lipschitz=2**0.5, time_lipschitz=0)
    >>> diamond.contains(0, [[0.4, 0.4], [0.6, 0.6]]).tolist()
    [True, False]
    """

    f: Callable[[Floats, Floats], Floats]
    lipschitz: float
    time_lipschitz: float | None

    def __init__(
        self,
        f: Callable[[Floats, Floats], Floats],
        lipschitz: float,
        *,
        time_lipschitz: float | None = None,
        components: Sequence[int] | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a callable of (t, x), got {brief(f)}")
        if time_lipschitz is not None:
            time_lipschitz = non_negative(time_lipschitz, "time_lipschitz")
        self._set(f=f, lipschitz=positive(lipschitz, "lipschitz"), time_lipschitz=time_lipschitz)
        self._set(components=checked_components(components))

    def _tree(self, dimension: int) -> Tree:
        speed = None if self.time_lipschitz is None else self.time_lipschitz / self.lipschitz
        return Lipschitz(components=self._select(dimension), function=self.f, constant=self.lipschitz, speed=speed)
