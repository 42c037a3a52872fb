"""A risk in 16 bits is never below the risk, nor a limit above the limit."""

import numpy as np

from fpt._engines.bisection.shares import (
    OUTSIDE_SHARE,
    WHOLE_SHARE,
    paired,
    share_above,
    share_at,
    share_below,
    share_scale,
)
from fpt._numerics.jit import kernel

CONFIDENCE = 22.0


def ratio_of(shares):
    return (np.asarray(shares, np.int32) << 16).view(np.float32).astype(float)


@kernel
def _fill_shares(exponents, factor, ratios, out):
    scale = share_scale(factor, CONFIDENCE)
    for i in range(len(ratios)):
        out[0, i] = paired(share_at(exponents[i], 1.0, scale, True), share_at(exponents[i], 1.0, scale, False))
        out[1, i] = paired(share_above(ratios[i], True), share_below(ratios[i]))


def test_shares_are_rounded_up_and_limits_down():
    generator, out = np.random.default_rng(0), np.empty((2, 20_000), np.int32)
    for factor in (4e100, 1.2345e99):
        exponents = np.concatenate([[0.0, 1e300, np.inf], generator.uniform(220, 250, out.shape[1] - 3)])
        ratios = factor * np.exp(-np.minimum(exponents, CONFIDENCE**2 / 2))
        _fill_shares(exponents, factor, ratios, out)
        (bounds, outside), (above, below) = out.view(np.int16).reshape(2, -1, 2).transpose(0, 2, 1)
        is_small = ratios < 0.9
        assert (outside == OUTSIDE_SHARE).all() and 0.5 < is_small.mean() < 0.9
        for shares, least, most in ((bounds, 1.0, 1.08), (above, 1.0, 1.01), (below, 0.99, 1.0)):
            excess = ratio_of(shares[is_small]) / ratios[is_small]
            assert least <= excess.min() and excess.max() <= most
        for shares in (bounds, above):
            assert (shares[ratios > 1] >= WHOLE_SHARE).all() and shares.max() < OUTSIDE_SHARE
