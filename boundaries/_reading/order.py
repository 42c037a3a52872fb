"""What makes a table of numbers unfit to be a function of time."""

import numpy as np

from .._values import Floats


def first_fault(table: Floats, latest: float, infinite: bool) -> int | None:
    """The first row with a gap, or with a time that is not after the one before. `latest` precedes the table."""
    times, values = table[:, 0], table[:, 1:]
    good = np.isfinite(times) & (times > np.append(latest, times[:-1]))
    good &= (~np.isnan(values) if infinite else np.isfinite(values)).all(axis=1)
    return None if good.all() else int(np.argmin(good))


def order_fault(time: float, previous: float) -> str:
    if time == previous:
        return f"the time {time} is repeated. Keep one row for each time; for jumps, use kind='step'"
    return f"the times are not sorted: {time} follows {previous}"
