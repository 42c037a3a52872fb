"""Pictures of a law."""

from typing import Any

import numpy as np

from .._boundaries import Floats
from .canvas import axes, check_kind, literal, styled

_LABELS = {"pdf": "density of T", "cdf": "P(T ≤ t)", "sf": "P(T > t)"}
_POINTS = 400
# The picture ends when this share of the passages is over, or sooner if the tail is so long as to dwarf the rest.
_LAST_SHARE = 0.999
_BULK_SHARE, _MOST_BULKS = 0.75, 8.0
_MARGIN = 1.1
_LEAST_PROBABILITY = 1e-300


def plot_law(law: Any, kind: str = "pdf", *, ax: Any = None, face: str | int | None = None, **style: Any) -> Any:
    """Draw a `PassageLaw`, and return the axes."""
    check_kind(kind, [*_LABELS, "density"])
    kind = "pdf" if kind == "density" else kind
    if kind == "sf" and face is not None:
        raise ValueError("the survival has no face: use kind='cdf', or leave face out")
    asked: Any = range(len(law.face_names)) if face is None else [face]
    faces = [each for each in asked if law.probability(each) > _LEAST_PROBABILITY]
    ax = axes(ax)
    t = _times_of(law, faces)
    if kind == "sf":
        ax.plot(t, law.sf(t), **styled(style))
    elif len(faces) < 2:
        ax.plot(t, getattr(law, kind)(t, face), **styled(style))
    else:
        for each in faces:
            ax.plot(t, getattr(law, kind)(t, each), **styled(style, label=literal(law.face_names[each])))
        ax.legend(frameon=False)
    if kind == "pdf":
        for time in law.atoms(face)[0]:
            ax.axvline(time, color="gray", linestyle=":", linewidth=1)
    ax.update_datalim([(0.0, 0.0)])
    ax.set(xlabel="time t", ylabel=_LABELS[kind])
    return ax


def _times_of(law: Any, faces: list[Any]) -> Floats:
    """Even times, more where the passages are dense, and both sides of each atom."""
    shares = np.append(np.linspace(1 - _LAST_SHARE, _LAST_SHARE, _POINTS), _BULK_SHARE)
    quantiles = [law.quantile(shares, face) for face in faces]
    last = max((min(times[-2], _MOST_BULKS * times[-1]) for times in quantiles), default=law.horizon)
    end = min(_MARGIN * last, law.horizon)
    end = end if 0 < end < np.inf else min(law.horizon, 1.0)
    atoms = law.atoms()[0]
    t = np.unique(np.concatenate([np.linspace(0, end, _POINTS), *quantiles, atoms, np.nextafter(atoms, 0)]))
    return t[t <= end]
