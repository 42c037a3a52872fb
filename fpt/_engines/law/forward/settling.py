"""While nothing depends on time, the survivors settle on one shape, and from then on the law is exponential."""

import numpy as np

from ...spectral.lobatto import by_element
from ...spectral.radau import LANES
from .forward_march import March
from .nodal_density import heights_of, resolutions

# The stages from this one on are compared: the earlier ones still show the change of the elements.
_FIRST_STAGE = 5
_SAME_SHAPE, _UNSETTLED_PEAK = 1e-6, 1e-3
_HAZARD_SHARE_OF_ATOL, _HAZARD_ROUNDING = 0.05, 1e-12
# Two wells count as apart if the density between them is this share of that in the emptier one.
_DEEP_VALLEY = 1e-13


def has_steady_shape(march: March) -> bool:
    """Whether the last step left the share of each element as it was."""
    stages = march.last_trial.stages[:, _FIRST_STAGE :: LANES - 1 - _FIRST_STAGE]
    (early, late), (early_total, late_total) = stages[stages[:, 1].argmax()].tolist(), stages.sum(axis=0).tolist()
    if abs(early * late_total - late * early_total) > _UNSETTLED_PEAK * late * early_total:
        return False
    shares = by_element(stages / stages.sum(axis=0), resolutions()[0].shape.degree).sum(axis=1)
    changes = np.abs(shares[:, 0] - shares[:, 1])
    return march.last_frame.travel is None and bool(
        (changes <= _SAME_SHAPE * (shares[:, 1] + march.tolerances.floor)).all()
    )


def has_steady_hazard(march: March) -> bool:
    """Whether the last step left the hazard of each side as it was."""
    trial = march.last_trial
    is_limited = [limit is not None for limit in march.last_frame.limits]
    hazards = (trial.fluxes / trial.stages.sum(axis=0))[is_limited, _FIRST_STAGE:]
    allowed = max(_HAZARD_SHARE_OF_ATOL * march.tolerances.atol, _HAZARD_ROUNDING) * hazards[:, -1].sum()
    return bool((np.ptp(hazards, axis=1) <= allowed).all())


def has_separate_wells(march: March) -> bool:
    """Whether parts of the survivors are so cut off from one another that their shares may still change unseen."""
    heights = np.abs(heights_of(march.density.edges, march.density.masses[0].parts)).max(axis=1)
    rims = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return bool(((heights < _DEEP_VALLEY * rims) & (rims > march.tolerances.negligible * heights.max())).any())
