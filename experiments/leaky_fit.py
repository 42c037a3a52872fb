"""A leaky fit with collapsing bounds against PyDDM, which takes minutes. `fits` names the data."""

from pathlib import Path

import numpy as np

from .fits import LEAKY, speed_row, speed_table, timed_fits
from .measure import Table

_CUTOFF = 600.0


def tables(folder: Path, cutoff: float = _CUTOFF) -> list[Table]:
    row = speed_row(
        LEAKY,
        *timed_fits(LEAKY, folder),
        folder,
        cutoff,
        drift=lambda k, leak, coh, x: k * coh - leak * x,
        bound=lambda bound, rate, t: bound * np.exp(-rate * t),
    )
    return [
        speed_table(
            "A leaky fit against PyDDM", " It would be stopped after ten minutes, at its best point so far.", row
        )
    ]
