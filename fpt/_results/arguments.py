"""The times, shares and faces that an estimator is asked about."""

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, brief, floats, precision_of, refuse_units

Face = str | int | None

# Sums such as 0.1 + 0.2 stand for the time that they round to.
_ROUNDING = 1e-12


def face_index(face: Face, names: tuple[str, ...]) -> int | None:
    """The index of the face with this name or index. None stands for any face."""
    if face is None:
        return None
    if isinstance(face, str) and face in names:
        return names.index(face)
    refuse_units(face, "face")
    if isinstance(face, int | np.integer) and not isinstance(face, bool) and 0 <= face < len(names):
        return int(face)
    raise ValueError(f"there is no face {brief(face)}: the faces are {brief(names)}")


def checked_shares(q: ArrayLike) -> Floats:
    """The argument of a quantile."""
    shares = floats(q, "q")
    if (is_outside := (shares < 0) | (shares > 1)).any():
        raise ValueError(f"q must lie between 0 and 1, got {shares[is_outside][0]}")
    return shares


def checked_times(times: ArrayLike, horizon: float) -> Floats:
    """The times of a summary's CDF, in order."""
    grid = np.unique(up_to_horizon(floats(times, "times", infinite=True), precision_of(times), horizon))
    if len(grid) and (grid[0] < 0 or grid[-1] > horizon * (1 + _ROUNDING)):
        raise ValueError(f"times must lie between 0 and horizon={horizon}, got {grid[0] if grid[0] < 0 else grid[-1]}")
    return grid


def is_beyond(times: Floats, horizon: float) -> bool:
    """Whether any time is past the horizon by more than the rounding of a double."""
    return bool((times > horizon * (1 + _ROUNDING)).any())


def up_to_horizon(times: Floats, precision: float, horizon: float) -> Floats:
    """The times, with the horizon for those that pass it only because one of the two was a float32."""
    if not is_beyond(times, horizon):
        return times
    is_rounded = (times > horizon * (1 + _ROUNDING)) & stands_for(times, precision, np.array(horizon))
    return np.where(is_rounded, horizon, times)


def stands_for(times: Floats, precision: float, known: Floats) -> np.ndarray:
    """Whether each time, given with this relative precision, means the known one beside it."""
    times, known = np.broadcast_arrays(times, known)
    is_same = np.array(np.isclose(times, known, max(precision, _ROUNDING), 0.0))
    if not is_same.all():
        # The known time may be the float32 of a decimal, such as 0.699999988 for 0.7.
        with np.errstate(over="ignore"):
            single = known[~is_same].astype(np.float32)
        decimal = single.astype(str).astype(float)
        is_same[~is_same] = (single == known[~is_same]) & np.isclose(times[~is_same], decimal, _ROUNDING, 0.0)
    return is_same
