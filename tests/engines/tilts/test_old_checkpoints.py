"""A weighted checkpoint of the first release is resumed only if its paths have not missed a part of the probability."""

import shutil
from functools import partial
from pathlib import Path

import pytest

import fpt
from boundaries import Between

from ...checks import assert_within_error
from .test_reach import FALLING, INF, RUIN

pytestmark = pytest.mark.filterwarnings("error::fpt.AccuracyWarning")

DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    ("name", "solve"),
    [("far-face-v1.npz", fpt.first_passage), ("far-face-summary-v1.npz", partial(fpt.summarize, times=[1.0, 20.0]))],
)
def test_a_run_whose_stored_paths_missed_a_face_starts_again(name, solve, tmp_path):
    path = Path(shutil.copy(DATA / name, tmp_path))
    n = fpt.load(path).n * 3 // 2
    resume = partial(solve, FALLING, Between(-0.05, 10.0), INF, n, rare=True, checkpoint=path)
    with pytest.warns(fpt.AccuracyWarning, match="earlier version.*by face 'upper'") as caught:
        result = resume()
    assert caught[0].filename == __file__
    assert_within_error(result.probability("upper"), RUIN)
    assert (tmp_path / f"{name}.old").read_bytes() == (DATA / name).read_bytes()
    assert resume().probability("upper").value == result.probability("upper").value  # With no warning.
