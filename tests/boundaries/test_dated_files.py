"""Dates and clock times become the time since an origin, and day and month are never guessed."""

import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boundaries import Sampled
from boundaries._reading import text

DATES = [datetime.date(2024, 2, 27), datetime.date(2024, 2, 28), datetime.date(2024, 3, 1), datetime.date(2024, 3, 4)]
DAYS, CLOSES = [0, 1, 3, 6], [5078.25, 5069.75, 5137.5, 5130.0]


def table(header, row, form="%Y-%m-%d", order=1):
    rows = [row.format(d=date.strftime(form), v=close) for date, close in zip(DATES, CLOSES, strict=True)]
    return "\n".join([*filter(None, [header]), *rows[::order]]) + "\n"


def with_holidays(mark):
    rows = table("", "{d},{v}").replace("2024-03-01", f"2024-02-29,{mark}\n2024-03-01")
    return f"observation_date,SP500\n2024-02-26,{mark}\n{rows}2024-03-05,{mark}\n"


DOWNLOADS = {
    **{f"holidays as {mark!r}": (with_holidays(mark), None) for mark in [".", "", "null", "N/A", "ND", "-", "#N/A"]},
    "yahoo": (table("Date,Open,High,Low,Close,Adj Close,Volume", "{d},1,2,3,{v},4,500"), "Close"),
    "yahoo page": (table("Date,Close,Volume", '"{d}","{v:,}","3,925,950,000"', "%b %d, %Y", -1), "Close"),
    "yfinance": (table("Price,Close,High\nTicker,^GSPC,^GSPC\nDate,,", "{d} 00:00:00-05:00,{v},1"), "Close"),
    "treasury": (table('Date,"1 Mo","2 Mo","10 Yr","30 Yr"', "{d},5.5,,{v},", "%m/%d/%Y", -1), "10 Yr"),
    "ecb rates": (table("Date,USD,CYP,IDR,", "{d},1.08,N/A,{v},", order=-1), "IDR"),
    "ecb portal": (table('"DATE","TIME PERIOD","Rate (EXR.D)"', '"{d}","{v}"', '%Y-%m-%d","%d %b %Y'), None),
    "ecb api": (table("KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,TITLE", 'EXR.D,D,{d},{v},4,"a, b"'), "OBS_VALUE"),
    "federal reserve": (table('"Unit:","Percent"\n"Multiplier:","1"\n"Time Period","RIF_N.B"', "{d},{v}"), None),
    "stooq": (table("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "^SPX,D,{d},000000,1,{v}", "%Y%m%d"), "close"),
    "nasdaq": (table("Date,Close/Last,Volume,Open", "{d}, ${v},--,$1.00", "%m/%d/%Y", -1), "Close/Last"),
    "dollars and thousands": (table("Date,Price", '{d},"${v:,}"', "%m/%d/%y"), None),
    "german": (table("Datum;Kurs", "{d};{v} €", "%d#%m#%Y").replace(".", ",").replace("#", "."), None),
    "maturities as names": (table("Date,1,2,5", "{d},1,{v},3"), "2"),
    "dates second": (table("close,day", "{v},{d}"), None),
    "title with a date": (table("Downloaded,2024-03-09\n\nDate,Close", "{d},{v}"), None),
    "footer": (table("Date,Close", "{d},{v}") + '\n"Source: the exchange, 2024"\n', None),
    "notes": (table("Date,Close,Event", "{d},{v},2nd auction"), None),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_download_is_read_as_it_comes(read, name):
    content, value = DOWNLOADS[name]
    curve = read(content, time_unit="days", value=value)
    assert (curve.times.tolist(), curve.values.tolist()) == (DAYS, CLOSES)
    with pytest.raises(ValueError, match=r"line \d+: .*time_unit='days'"):
        read(content, value=value)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "form",
    [
        *["%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%y", "%d%b%Y", "%d %B %Y"],
        *["%b %d, %Y", "%A, %B %d, %Y", "%Y-%m-%dT16:00:00Z", "%Y-%m-%d 16:00:00.250", "%m/%d/%Y 4:00 PM"],
        *["%Y%m%dT160000", "%Y%m%d160000", "%Y-%m-%d 16:00:00+01:00", "%Y-%m-%d 16:00 UTC"],
        *["%a %b %d 09:30:00 %Y", "%a %b %d 09:30:00.25 %Y", "%a %b %d 09:30:00 AM UTC %Y"],
        *["%a %b %d 09:30:00 +0000 %Y", "%a %b %d 09:30:00 %Y -0500"],
    ],
)
def test_every_spelling_gives_the_same_days(read, form, separator):
    form = f'"{form}"' if form.count(",") > 1 else form
    for header in ("", f"when{separator}close"):
        curve = read(table(header, f"{{d}}{separator}{{v}}", form), time_unit="days")
        assert (curve.times.tolist(), curve.values.tolist()) == (DAYS, CLOSES)


def stamped(*stamps, header="time;v"):
    return "\n".join([header, *(f"{stamp};{i}" for i, stamp in enumerate(stamps))])


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        (stamped("23:59:58.5", "23:59:59,5", "00:00:01"), {"time_unit": "ms"}, [0, 1000, 2500]),
        (stamped("00:00:01", "23:59:59", "23:59:58"), {"time_unit": "s"}, [0, 1, 3]),
        (stamped("11:30 PM", "12:15 AM", "12:15 PM", "11:00 pm"), {"time_unit": "hours"}, [0, 0.75, 12.75, 23.5]),
        (stamped("06:00", "20:00", "24:00"), {"time_unit": "hours", "origin": "07:00"}, [-1, 13, 17]),
        (stamped("23:58", "00:03"), {"time_unit": "min", "origin": datetime.time(0, 1)}, [-3, 2]),
        (stamped("10:00:00", "47:00:00"), {"time_unit": "h", "origin": "00:00"}, [10, 47]),
        (stamped("0 days 23:00:00", "1 days 01:30:00"), {"time_unit": "h"}, [0, 2.5]),
        (stamped("00:59.5", "61:00.0"), {"time_unit": "s"}, [0, 3600.5]),
        (stamped("00:30", "45:00", header="time (mm:ss);v"), {"time_unit": "s"}, [0, 2670]),
        (stamped("2024-03-31;23:00", "2024-04-01;01:00", header="Date;Time;v"), {"time_unit": "h"}, [0, 2]),
        (stamped("20240331;093000", "20240401;093001", header="Date;Time;v"), {"time_unit": "s"}, [0, 86401]),
        (stamped("2024-10-27T02:30+02:00", "2024-10-27T02:15+01:00"), {"time_unit": "minutes"}, [0, 45]),
        (stamped("2024-01-01 00:00:00.000000001", "2024-01-01 00:00:00.000000004"), {"time_unit": "ns"}, [0, 3]),
        (
            stamped("2024-01-02 00:00-05:00", "2024-01-03 00:00-05:00"),
            {"time_unit": "d", "origin": "2024-01-03"},
            [-1, 0],
        ),
        (
            stamped("2024-01-02 12:00Z", "2024-01-02 13:00Z"),
            {"time_unit": "h", "origin": "2024-01-02T12:00+01"},
            [1, 2],
        ),
        (stamped("2023-01-01", "2024-01-01", "2025-01-01"), {"time_unit": "years"}, [0, 1, 731 / 365]),
        (stamped("2023-12", "2024-01", "2024-Q2"), {"time_unit": "days"}, [0, 31, 122]),
        (stamped("01/02/2024", "01/03/2024"), {"time_unit": "days", "dayfirst": True}, [0, 29]),
        (stamped("01/02/2024", "01/03/2024"), {"time_unit": "days", "dayfirst": False}, [0, 1]),
        (stamped("01/02/2024", "13/02/2024"), {"time_unit": "days", "origin": "03/02/2024"}, [-2, 10]),
        (stamped("31/12/99", "01/01/00"), {"time_unit": "days", "dayfirst": True}, [0, 1]),
        (stamped(0, 9, header="Time (ms);v"), {"time_unit": "s"}, [0, 0.009]),
        (stamped(1_700_000_000, 1_700_000_060), {"origin": 1_700_000_000, "time_scale": 1 / 60}, [0, 1]),
    ],
)
def test_times_are_counted_from_the_origin(read, content, options, times):
    assert read(content, **options).times.tolist() == times


@pytest.mark.parametrize(
    "origin",
    ["2024-02-28", "28 Feb 2024", 20240228, DATES[1], datetime.datetime(2024, 2, 28), np.datetime64("2024-02-28T00")],
)
def test_origin_may_be_of_any_type(read, origin):
    assert read(table("", "{d},{v}"), time_unit="days", origin=origin).times.tolist() == [-1, 0, 2, 5]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (stamped("01/02/2024", "01/03/2024", "01/04/2024"), {}, "line 2: .*01/02/2024 .*dayfirst=True"),
        (stamped("01.02.2024", "02.02.2024"), {}, "line 2: .*dayfirst=True"),
        (stamped("24/03/01", "24/03/04"), {}, "line 2: .*two ways"),
        (stamped("13/01/2024", "01/14/2024"), {}, "line 3: .*another order"),
        (stamped("01/02/2024", "01/13/2024"), {"dayfirst": True}, "line 3: .*not a date .*dayfirst=True"),
        (stamped("2023-02-28", "2023-02-29"), {}, "line 3: 2023-02-29 is not a date"),
        (stamped("2024-01-03", "2024-01-02", "2024-01-04", "2024-01-01"), {}, "line 4: the times are not sorted"),
        (stamped("2024-01-01", "soon", "2024-01-03"), {}, "line 3: 'soon'"),
        (stamped("2024-01-01", "", "2024-01-03"), {}, "line 3: .*missing"),
        (stamped("2024-01-01 10:00Z", "2024-01-01 11:00"), {}, "line 3: it lacks a time zone"),
        (stamped("2024-01-01", "2024-01-01", "2024-01-02", "2024-01-02"), {}, "line 3: every date comes twice"),
        (stamped("10:00:05", "10:00:04", "10:00:06"), {}, "line 3: the times are not sorted"),
        (stamped("23:30", "00:15", "12:15", "01:00"), {}, "line 5: the times are not sorted"),
        (stamped("00:30", "45:00"), {}, r"line 3: .*\(mm:ss\)"),
        (stamped("10:00", "11:00"), {"origin": "2024-01-01"}, "no dates"),
        (stamped("2024-01-01", "2024-01-02"), {"origin": "01/02/2024"}, "origin: .*dayfirst"),
        (stamped("2024-01-01", "2024-01-02"), {"origin": "2024-01-01T00:00Z"}, "origin has a time zone"),
        (stamped("2024-01-01", "2024-01-02"), {"origin": 3}, "origin must be a date"),
        (stamped("2024-01-01", "2024-01-02"), {"time_unit": "months"}, "time_unit must be"),
        (stamped(0, 1), {}, "line 2: .*plain number.*time_scale"),
        ("t,v\n10:00:00,1\n10:00:01,\n10:00:02,3\n", {}, "line 3: .*missing"),
        ("Date,v\n2024-01-01,1\n2024-01-02,high\n", {}, "line 3: 'high'"),
        ("Date,v\n2024-01-01,4.5%\n2024-01-02,5%\n", {}, "line 2: .*scale=0.01"),
        ("Date,v\n2024-01-01,4.5%\n2024-01-02,0.05\n", {"scale": 0.01}, "line 3: .*lacks the %"),
        (DOWNLOADS["yahoo"][0], {}, "line 1: .*value='Close'"),
    ],
)
def test_doubt_is_an_error_with_its_line(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **{"time_unit": "days"} | options)


def test_percentages_take_their_scale(read):
    assert read("Date,v\n2024-01-01,4.5%\n2024-01-02,5 %\n", time_unit="d", scale=0.01).values.tolist() == [0.045, 0.05]


def test_date_far_down_the_file_settles_the_order(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 64)
    assert read(stamped(*(f"{day:02}/01/2024" for day in range(1, 14))), time_unit="days").times.tolist() == [
        *range(13)
    ]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    moments=st.lists(
        st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)), min_size=2, max_size=6, unique=True
    ),
    form=st.sampled_from(["%Y-%m-%dT%H", "%d/%m/%Y %H", "%m/%d/%Y %H", "%d %b %Y %H", "%d.%m.%Y{0}%H"]),
    separator=st.sampled_from(",;\t |"),
    is_newest_first=st.booleans(),
    is_told=st.booleans(),
)
def test_any_dates_are_read_rightly_or_ask_for_dayfirst(
    tmp_path_factory, moments, form, separator, is_newest_first, is_told
):
    moments.sort()
    rows = [f"{moment:{form.format(separator)}:%M:%S.%f}{separator}{i}.5" for i, moment in enumerate(moments)]
    file = tmp_path_factory.getbasetemp() / "dates.txt"
    file.write_text("\n".join(rows[::-1] if is_newest_first else rows))
    if not is_told and form[3:5] in ("%m", "%d") and form[1] != "Y" and all(moment.day <= 12 for moment in moments):
        with pytest.raises(ValueError, match="line 1: .*dayfirst"):
            Sampled.from_file(file, time_unit="s")
        return
    curve = Sampled.from_file(file, time_unit="s", dayfirst=form.startswith("%d") if is_told else None)
    np.testing.assert_allclose(curve.times, [(moment - moments[0]).total_seconds() for moment in moments], rtol=1e-15)
    assert curve.values.tolist() == [i + 0.5 for i in range(len(moments))]


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_ctime_stamps_keep_their_clock_and_their_year(read, separator):
    moments = [datetime.datetime(2023, 12, 31, 23, 59, 30), datetime.datetime(2024, 1, 2, 9, 30)]
    content = "".join(f"{moment.ctime()}{separator}{2024 + i}\n" for i, moment in enumerate(moments))
    curve = read(content, time_unit="s", origin="Sun Dec 31 23:59:00 2023")
    assert (curve.times.tolist(), curve.values.tolist()) == ([30, 60 + 33.5 * 3600], [2024, 2025])


def test_a_gap_beside_a_ctime_stamp_is_named(read):
    content = "time,level\nTue Jan 02 09:30:00 2024,1\nTue Jan 02 09:31:00 2024,\nTue Jan 02 09:32:00 2024,3\n"
    with pytest.raises(ValueError, match="line 3: the cell in column 'level' is missing"):
        read(content, time_unit="s")


def test_a_first_row_with_a_line_break_in_its_stamp_is_no_header(read):
    rows = ['"Tue Jan 02 09:30:00 2024\nsecond line",1.5', *(f"Tue Jan 02 09:3{i}:00 2024,2.5" for i in (1, 2, 3))]
    with pytest.raises(ValueError, match="line 2: it has an unmatched quote"):
        read("\n".join(["time,level", *rows]), time_unit="s")
