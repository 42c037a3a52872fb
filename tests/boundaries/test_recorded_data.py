"""Sampled.from_file gives the clean file's result, or an error with the line and the cause."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boundaries import Sampled
from boundaries._reading import table, text

TIMES, VALUES = [0.0, 0.5, 1.5, 2.0], [1.25, -0.75, 1234.5, 3.0]
ROWS = "0,1.25\n0.5,-0.75\n1.5,1234.5\n2,3\n"
CLEAN = "time,level (µV)\n" + ROWS
GERMAN = ROWS.replace(",", ";").replace(".", ",")


def each_row(pattern, rows=ROWS):
    return "".join(pattern.format(*row.split(","), i=i) + "\n" for i, row in enumerate(rows.split()))


SAME = {
    "clean": CLEAN,
    "no header": ROWS,
    "no last line end": ROWS.strip(),
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]},
    "mac roman": CLEAN.encode("mac_roman"),
    "shift-jis": ("時間,電位\n" + ROWS).encode("shift_jis"),
    "mark and no header": ROWS.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "ctrl-z": CLEAN + "\x1a",
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ["\t", ";", "|", " ", "   ", ", ", " ; ", "\t\t"]},
    "aligned": each_row("{:>8}{:>12}"),
    "tabs and spaces": "0 1.25\n0.5\t-0.75\n1.5  1234.5\n2 \t3\n",
    **{f"decimal comma and {mark!r}": GERMAN.replace(";", mark) for mark in [";", "\t", " ", "; "]},
    "quoted decimal comma": '"0","1,25"\n"0,5","-0,75"\n"1,5","1234,5"\n"2","3"\n',
    "quoted only where needed": '0,"1,25"\n"0,5","-0,75"\n"1,5","1234,5"\n2,3\n',
    "thousands": ROWS.replace("1234.5", '"1,234.5"'),
    "german thousands": GERMAN.replace("1234", "1.234"),
    "french thousands": GERMAN.replace("1234", "1\u202f234"),
    "typeset minus": ROWS.replace("-", "\u2212"),
    "full width": ROWS.replace("-0.75", "－０．７５"),
    "fortran": ROWS.replace("1234.5", "1.2345D+03"),
    "title": "Cell 12, recorded 2024-03-01\n\n" + CLEAN,
    "title and no header": "Threshold of cell 12\n" + ROWS,
    "short title over blanks": "Trial 3\n" + ROWS.replace(",", " "),
    "metadata": "rate,1000\nchannels,1\n" + CLEAN,
    "excel hint": "sep=;\nZeit;Wert\n" + GERMAN,
    "units": "time,level\ns,-\n" + ROWS,
    "comments": "# made by savetxt\n# t v\n0 1.25  # first\n% note\n0.5 -0.75\n1.5 1234.5\n2 3\n",
    "blank rows": "\n\n" + CLEAN.replace("\n0.5", "\n\n,\n  \n0.5") + ",\n\n",
    "trailing separator": each_row("{},{},"),
    "leading separator": ",time,level\n" + each_row(",{},{}"),
    "time second": "level,Time (s)\n" + each_row("{1},{0}"),
    "time second, between blanks": "level (mV) time (s)\n" + each_row("{1} {0}"),
    "time constant is a value": "age,time_constant\n" + ROWS,
    "pandas": ",time,level\n" + each_row("{i},{},{}"),
    "pandas series": "time,0\n" + ROWS,
    "r": '"time" "level"\n' + each_row('"{i}" {} {}'),
    "notes": "time,level,note\n" + each_row('{},{},"fine, 2 of 3"'),
    "a few notes": "time,level,note\n" + ROWS.replace("-0.75", "-0.75,odd"),
    "numbers in notes": "time\tlevel\tnote\n" + each_row("{}\t{}\tsweep {i}"),
    "labels first": each_row("cell_a,{},{}"),
    "npy columns": np.column_stack([TIMES, VALUES]),
    "npy rows": np.array([TIMES, VALUES], dtype=">f4"),
    "npy fields": np.rec.fromarrays([VALUES, TIMES], names="v,t"),
}


@pytest.mark.parametrize("name", SAME)
def test_variant_reads_as_the_clean_file(read, name):
    curve = read(SAME[name])
    assert (curve.times.tolist(), curve.values.tolist()) == (TIMES, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.75", ""), r"line 3: the cell in column 'level \(µV\)' is missing"),
        (CLEAN.replace("-0.75", "NaN"), "line 3: .* missing"),
        (CLEAN.replace("0.5,", "#N/A,"), "line 3: .* missing"),
        (CLEAN.replace("0.5,", "####,"), "line 3: .* not a number"),
        (CLEAN.replace("-0.75", "inf"), "line 3: .* infinite"),
        (CLEAN.replace("-0.75", "1e999"), "line 3: .* infinite"),
        (CLEAN.replace("-0.75", "5%"), "line 3: '5%' .* not a number"),
        (CLEAN.replace("1.5,", "0.5,").replace("2,3", "0.5,3"), "line 4: the time 0.5 has three values"),
        (CLEAN.replace("1.5,", "\n\n0.25,"), "line 6: the times are not sorted: 0.25 follows 0.5"),
        (CLEAN.replace("-0.75", "-0,75"), "line 3: it has 3 cells"),
        (CLEAN + CLEAN, "line 6: 'time'"),
        (CLEAN + "total,1238\n", "line 6: 'total'"),
        # A damaged first row is not a title.
        (ROWS.replace("1.25", ""), "line 1: .* missing"),
        (ROWS.replace("0,1.25", ",1.25"), "line 1: .* missing"),
        (ROWS.replace("0,1.25", "nan,nan"), "line 1: .* missing"),
        (ROWS.replace("1.25", "high"), "line 1: 'high'"),
        (CLEAN.replace("0,1.25", "about 0,1.25"), "line 2: 'about 0'"),
        ("t v\nzero 1\n1 2\n2 3\n", "line 2: 'zero'"),
        ("about 0\t1\tok\n1\t2\tok\n2\t3\tok\n", "line 1: 'about 0'"),
        ("t v\nfrom about 0 1\n1 2\n2 3\n", "line 2: 'from'"),
        ('t,v,note\n0,1,"two\nlines"\n1,2,ok\n2,3,ok\n', "line 3: it has an unmatched quote"),
        ("t,a,b\n0,1,2\n1,3,4\n", r"line 1: there are several value columns, \['a', 'b'\]"),
        ("t,v\n0,5,1,5\n1,5,2,5\n", "several value columns"),
        ("12:00:01,1,5\n12:00:02,2,6\n", "several value columns"),
        ("2024-01-01,5\n2024-01-02,6\n", "line 1: '2024-01-01'"),
        ("t,v,flag\n0,1mV,0\n1,2mV,0\n", "several value columns"),
        ("0\t1,250\n1\t1,500\n", "line 1: '1,250' reads in two ways"),
        ("0;1.250\n1;2.500\n", "line 1: '1.250' reads in two ways"),
        ("0\t900\n1\t1.200\n", "line 2: '1.200' reads in two ways"),
        ("0;0,5\n1;1.250\n", "line 2: '1.250' .* reads in two ways"),
        ("0;0,5\n1;1.25\n", "line 2: .* decimal mark"),
        ("1.5\n2.5\n3.5\n", "one column"),
        ("time,level\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        ("0,1\n", "at least 2 samples"),
        (b"PK\x03\x04....", "xlsx"),
        (bytes(range(256)), "binary"),
        pytest.param("1 " * 300_000, "a line of more than", id="long line"),
        (np.array([[0, 1], [1, np.nan], [2, 3]]), "row 1: a number is missing"),
        (np.array([[0, 1], [2, 1], [1, 3]]), "row 2: the times are not sorted"),
        (np.arange(12).reshape(4, 3), "several value columns"),
        (np.array([[0, 4], [1, 2]]), "two ways"),
        (np.arange(5.0), r"shape is \(5,\)"),
        (np.ones((3, 2), complex), "real numbers"),
        (np.array([[0, None]] * 3), "objects"),
        (b"\x93NUMPY\x01\x00\x76\x00{'descr", "damaged"),
    ],
)
def test_ambiguous_or_damaged_file_is_refused(read, content, message):
    with pytest.raises(ValueError, match=f"data: .*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    wide = "a,b,c\n5,0,1\n7,1,3\n"
    assert read(wide, time="b", value="C").values.tolist() == [1, 3]
    assert read(wide, time=1, value=["c", 0]).values.tolist() == [[1, 5], [3, 7]]
    assert read("0\t1,250\n1\t1,500\n", decimal=",").values.tolist() == [1.25, 1.5]
    assert read("0\t1,250\n1\t1,500\n", decimal=".").values.tolist() == [1250, 1500]
    assert read("0\t900\n1\t1.200\n", decimal=",").values.tolist() == [900, 1200]
    assert read("0\t900.000\n1\t1.200\n").values.tolist() == [900, 1.2]
    assert read("4,2\n" + ROWS, skip=1).values.tolist() == VALUES
    assert read(ROWS.replace(",", ":"), separator=":").values.tolist() == VALUES
    assert read("t,а,б\n0,1,2\n1,3,4\n".encode("cp1251"), encoding="cp1251", value="б").values.tolist() == [2, 4]
    assert read("0,1\n1,inf\n", kind="step").values.tolist() == [1, np.inf]
    assert read(np.array([[0, 4], [1, 2]]), time=0).values.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": "volts"}, "names no columns"),
        ({"value": 2}, "out of range"),
        ({"time": 0, "value": 0}, "both"),
        ({"decimal": ";"}, "decimal must"),
        ({"separator": "ab"}, "separator must"),
        ({"encoding": "hex"}, "not a known text encoding"),
        ({"kind": "cubic"}, "kind must"),
    ],
)
def test_bad_option_is_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_size_limit_and_folders(read, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="not an ordinary file"):
        Sampled.from_file(tmp_path)
    monkeypatch.setattr(table, "MAX_BYTES", 20)
    with pytest.raises(ValueError, match="the limit is 20"):
        read(CLEAN)


@pytest.mark.parametrize("row", ["{},{}", "{} {}", "{};{}", '"{}","{}"', "{},{},note,"])
def test_long_clean_file_is_never_read_by_line(read, monkeypatch, row):
    times, values = np.arange(30_000) / 7, np.random.default_rng(0).normal(size=30_000)
    content = "\n".join(map(row.format, times.tolist(), values.tolist()))
    monkeypatch.delattr(text, "_read_by_line")
    curve = read(content.replace(".", ",") if ";" in row or '"' in row else content)
    assert np.array_equal(curve.times, times)
    assert np.array_equal(curve.values, values)


def test_line_numbers_and_order_hold_across_chunks(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 64)
    for bad in range(1, 60):
        rows = [f"{i - 2 * (i == bad)},1.5\n" for i in range(60)]
        with pytest.raises(ValueError, match=f"line {bad + 2}: the times are not sorted: {bad - 2}.0 follows"):
            read("t,v\n" + "".join(rows))


def test_late_comma_is_not_taken_for_thousands(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 64)
    with pytest.raises(ValueError, match="line 51: .* two ways"):
        read("".join(f"{i}\t0\n" for i in range(50)) + "50\t1,250\n")


finite = st.floats(allow_nan=False, allow_infinity=False)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    rows=st.lists(st.tuples(finite, finite), min_size=2, max_size=6, unique_by=lambda row: row[0]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    top=st.sampled_from(["", "t{0}v\n", "Run 7 of 9\n\nt{0}v\n", "# t{0}v\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n \n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_any_table_comes_back_to_the_last_bit(tmp_path_factory, rows, marks, top, end, encoding):
    rows, (separator, decimal) = sorted(rows), marks
    body = "".join(f"{t:.17e}{separator}{v!r}\n" for t, v in rows).replace(".", decimal)
    file = tmp_path_factory.getbasetemp() / "table.txt"
    file.write_bytes((top.format(separator) + body).replace("\n", end).encode(encoding))
    curve = Sampled.from_file(file)
    assert list(zip(curve.times, curve.values, strict=True)) == rows


@pytest.mark.parametrize("top", ["| t | v |\n|--:|---|\n| 0 | 1 |\n| 2 | 3 |", "t   v\n--- ---\n0   1\n2   3"])
def test_rule_under_the_header_is_not_a_row(read, top):
    data = read(top, value="v")
    assert (data.times.tolist(), data.values.tolist()) == ([0, 2], [1, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,v\n0,1,5\n1,2,5", "decimal commas"),
        ("t,v\n2024-01-01,1\n2024-01-02,2", "line 2.*convert dates"),
        ("t;v\n00:01;1\n00:02;2", "line 2.*clock times"),
    ],
)
def test_error_names_the_likely_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_blank_rows_and_comments_keep_the_fast_reader(read, monkeypatch):
    monkeypatch.delattr("boundaries._reading.text._read_by_line")
    assert read("t;v\n0;1,5\n;\n# 1.5 s later\n \n2;3").values.tolist() == [1.5, 3]
