"""The default `tol` is finer than it once was, where the time scale is tiny beside the horizon."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import fpt
from boundaries import Between

# The first 50 paths of `solve`, as the first release wrote them.
STORED = Path(__file__).parents[2] / "data" / "tiny-corridor-checkpoint-v1.npz"


def solve(n, **options):
    return fpt.first_passage(fpt.Wiener(), Between(-1e-8, 3e-8), 1, n, rng=1, **options)


def test_a_checkpoint_with_the_former_default_resumes_again_and_again(tmp_path):
    path, stored = shutil.copy(STORED, tmp_path), fpt.load(STORED)
    assert solve(1).tol < stored.tol
    for n in (100, 150):
        resumed = solve(n, checkpoint=path)
        assert (resumed.n, resumed.tol) == (n, stored.tol)
        np.testing.assert_array_equal(resumed.times[: stored.n], stored.times)


def test_a_tol_that_was_chosen_must_still_agree(tmp_path):
    with pytest.raises(ValueError, match="differ in tol"):
        solve(100, checkpoint=shutil.copy(STORED, tmp_path), tol=1e-20)
    solve(50, checkpoint=tmp_path / "own.npz", tol=1e-18)
    with pytest.raises(ValueError, match="differ in tol"):
        solve(100, checkpoint=tmp_path / "own.npz")
