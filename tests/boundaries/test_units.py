"""No argument loses its unit, and plain numbers are taken in every container."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import quantities

from boundaries._values import floats, integer, number, precision_of, real_array

pd = pytest.importorskip("pandas")

DAYS = pd.date_range("2024-01-01", periods=3)


class Length:
    """As pint has it: not an array, but it turns into one."""

    magnitude, units = 2.0, "mm"

    def __array__(self, dtype=None, copy=None):
        return np.array(self.magnitude)


WITH_UNITS = {
    "duration": [
        np.timedelta64(182, "D"),
        np.timedelta64(182, "ns"),
        datetime.timedelta(days=182),
        pd.Timedelta(days=182),
        np.array([1, 2], "m8[ms]"),
        DAYS - DAYS[0],
        pd.Series(DAYS - DAYS[0]),
        pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": DAYS - DAYS[0]}),
        [0.5] * 100 + [np.timedelta64(1, "s")],
        np.array([1.0, np.timedelta64(1, "ns")], dtype=object),
    ],
    "date": [
        np.datetime64("2024-01-01"),
        datetime.date(2024, 1, 1),
        datetime.time(12),
        DAYS[0],
        DAYS,
        pd.Series(DAYS.tz_localize("UTC")),
        [[1.0], [DAYS[0]]],
    ],
    "physical units": [2 * quantities.ms, [1, 2] * quantities.mV, [0.0] * 100 + [2 * quantities.ms], Length()],
}


@pytest.mark.parametrize("check", [floats, real_array, number, integer])
@pytest.mark.parametrize("cause", WITH_UNITS)
def test_unit_is_never_dropped(check, cause):
    for value in WITH_UNITS[cause]:
        with pytest.raises(TypeError, match=f"expiry .*{cause}"):
            check(value, "expiry")


@pytest.mark.parametrize(
    "value",
    [
        np.float32([1, 2]),
        *(pd.Series([1, 2], dtype=dtype) for dtype in ["Float64", "Float32", "Int64", "UInt8", object]),
        pd.array([1, 2]),
        pd.Series([1, 2], index=["unit", "magnitude"]),
        pd.DataFrame({"unit": [1], "magnitude": [2.0]}).convert_dtypes(),
        [Decimal(1), Fraction(2)],
    ],
)
def test_plain_numbers_are_taken_in_any_container(value):
    assert floats(value, "x").ravel().tolist() == [1, 2]


@pytest.mark.parametrize(
    "value",
    [
        *(pd.Series([1, None], dtype=dtype) for dtype in ["Float64", "Float32", "Int64"]),
        pd.DataFrame({"a": [1, None], "b": [1.5, 2]}).convert_dtypes(),
        [1, pd.NA],
    ],
)
def test_missing_value_is_named_with_its_place(value):
    with pytest.raises(ValueError, match=r"x has a missing value \(NA\) at index 1"):
        real_array(value, "x")


def test_precision_is_that_of_the_coarsest_number():
    single = [np.float32(1), [0.5, np.float32(1)], [np.ones(2, "f4"), np.ones(2)], pd.Series([1], dtype="Float32")]
    assert {precision_of(value) for value in [*single, pd.DataFrame(np.eye(2, dtype="f4"))]} == {2.0**-23}
    assert {precision_of(value) for value in [1, 0.5, [], [[1.0]], np.arange(3), None]} == {2.0**-52}


def test_list_that_holds_itself_is_refused():
    loop = []
    loop += [loop, loop]
    with pytest.raises(ValueError, match="nested"):
        floats(loop, "x")
