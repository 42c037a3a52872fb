"""Exports of amplifiers, oscilloscopes and simulators are read as they come."""

import csv
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from boundaries import Sampled

TIMES, VALUES = [0.0, 0.25, 0.5, 0.75], [-65.0, -64.5, 12.25, -70.0]


def rows(pattern):
    return "".join(pattern.format(t=t, v=v, i=i) + "\n" for i, (t, v) in enumerate(zip(TIMES, VALUES, strict=True)))


AXON = 'ATF\t1.0\n4\t3   \n"AcquisitionMode=Episodic"\n"YTop=200,200"\n"SweepStartTimesMS=0.000,500.000"\n'
TRACES = AXON + '"Signals="\t"Vm"\t"Vm"\n"Time (s)"\t"Trace #1 (mV)"\t"Trace #2 (mV)"\n' + rows("{t}\t{i}\t{v}")
LABCHART = (
    "Interval=\t0.25 s\nExcelDateTime=\t4.5e+04\t3/1/2024 10:00:00.5\nTimeFormat=\tStartOfBlock\nDateFormat=\t\n"
    "ChannelTitle=\tForce\tVm\nRange=\t10.000 V\t200 mV\nTopValue=\t10\t200\nBottomValue=\t-10\t-200\n"
)
EXPORTS = {
    "axon": ('ATF\t1.0\r\n1\t2  \r\n"Comment="\r\n"Time (s)"\t"Trace #1 (mV)"\r\n' + rows("{t}\t{v}\r"), None),
    "axon with no settings": ('ATF 1.0\n0 2\n"Time (s)","Vm (mV)"\n' + rows("{t},{v}"), None),
    "axon with comments": ('ATF\t1.0\n0\t3\n"Time (s)"\t"Vm"\t"Tag"\n' + rows('{t}\t{v}\t"on"'), None),
    "labchart without times": (LABCHART + rows("1\t{v}"), "Vm"),
    "axon trace": (TRACES, "Trace #2 (mV)"),
    "axon trace without its unit": (TRACES, "Trace #2"),
    "neuron": ("label:soma.v( 0.5 )\n4\n" + rows("{t}\t{v}"), None),
    "neuron without a label": ("4\n" + rows("{t} {v}"), None),
    "ltspice": (("time\tV(in)\tV(out)\n" + rows("{t:.15e}\t1.0e+000\t{v:e}")).encode("utf-16-le"), "V(out)"),
    "ltspice step": ("time\tV(out)\nStep Information: R=1K  (Run: 1/1)\n" + rows("{t:e}\t{v:e}"), None),
    "ngspice": ("Index   time            v(1)\n" + "-" * 40 + "\n" + rows("{i}\t{t:e}\t{v:e}\t"), None),
    "labchart": (LABCHART + rows("{t}\t1\t{v}").replace("12.25", "12.25\t#* 5 mM"), "Vm"),
    "labchart channel comment": (LABCHART + rows("{t}\t1\t{v}").replace("-65.0", "-65.0\t#1 start"), "Vm"),
    "tektronix beside": (
        rows("{i},,,{t},{v},").replace("0,,,", "Record Length,4,,").replace("1,,,", "Sample Interval,0.25,,"),
        None,
    ),
    "tektronix above": ("Model,MSO54\nRecord Length,4\nGating,0.0%,100%\n,\nTIME,CH1\n" + rows("{t},{v}"), None),
    "keysight": ("x-axis,1\nsecond,Volt\n" + rows("{t:+E},{v:+E}"), None),
    "rigol": ("X,CH1,Start,Increment,\nSequence,Volt,0.0e+00,2.5e-01\n" + rows("{i},{v},"), None),
    "lecroy": (
        "LECROYWR,1234,Waveform\nSegments,1,SegmentSize,4\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Mar-2024 10:00:00,0\nTime,Ampl\n" + rows("{t},{v}"),
        None,
    ),
    "picoscope": ("Time,Channel A\n(ms),(mV)\n\n" + rows("{t},{v}"), None),
    "settings in numbers": ("4,1,0.25\ntime,v\n" + rows("{t},{v}"), None),
    "ordinal note": ("time,v,what\n" + rows("{t},{v},2nd pulse"), None),
    "dose in a note": ("time,v,drug\n" + rows("{t},{v},10 uM TTX"), None),
    "one dose": ("time,v,drug\n" + rows("{t},{v},").replace("12.25,", "12.25,5 mM"), None),
    "number as a note": ("time,v,note\n" + rows("{t},{v},{i}"), None),
    "comma in a note": ("time,v,note\n" + rows("{t},{v},ok").replace("25,ok", "25,1st, weak"), None),
    "notes between blanks": ("time v note\n" + rows("{t} {v}").replace("12.25", "12.25 2nd pulse"), None),
    "newest first": ("time,v\n" + "".join(rows("{t},{v}").splitlines(keepends=True)[::-1]), None),
    "rows written twice": (rows("{t} {v}\n{t} {v}"), None),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_export_is_read_as_it_comes(read, name):
    content, value = EXPORTS[name]
    curve = read(content, value=value)
    assert (curve.times.tolist(), curve.values.tolist()) == (TIMES, VALUES)


def test_several_traces_are_a_vector(read):
    assert read(TRACES).values.T.tolist() == [[0, 1, 2, 3], VALUES]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (rows("{v}"), {}),
        ("Cell 3, sweep 2 of 5\ncurrent\n" + rows("{v}") + "\n\n", {}),
        (rows("{v}\r\r"), {}),
        (rows("{v}").replace("12.25", "# pulse\n12.25"), {}),
        ("Strom\n" + rows("{v}").replace(".", ","), {}),
        (rows("{v}").replace(".", ","), {"decimal": ","}),
        (",current\n" + rows("{i},{v}"), {}),
        ("a,b\n" + rows("7,{v}"), {"value": "b"}),
        (LABCHART + rows("1\t{v}"), {"value": "Vm"}),
        ('ATF\t1.0\n0\t1\n"Im (pA)"\n' + rows("{v}"), {}),
        (np.float32(VALUES), {}),
    ],
)
def test_values_alone_take_their_rate(read, content, options):
    curve = read(content, sample_rate=4, **options)
    assert (curve.times.tolist(), curve.values.tolist()) == (TIMES, VALUES)
    assert curve(1.0) == VALUES[-1]


def test_scales_apply_to_times_and_values(read):
    curve = read("0,1\n9,2\n", time_scale=1e-3, scale=-1e9)
    assert (curve.times.tolist(), curve.values.tolist()) == ([0, 0.009], [-1e9, -2e9])
    assert read("1\n2\n3\n", sample_rate=10, time_scale=1000)([0, 150, 300]).tolist() == [1, 2.5, 3]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("current\n" + rows("{v}"), {}, "line 1: .*sample_rate="),
        (np.array(VALUES), {}, "sample_rate="),
        ("v\n1\n2\n\n3\n4\n", {"sample_rate": 1}, "line 4: the sample is missing"),
        ('v\n1\n""\n3\n4\n', {"sample_rate": 1}, "line 3: the sample is missing"),
        ("v\n\n2\n3\n", {"sample_rate": 1}, "line 2: the first sample may be missing.*skip=2"),
        ("v\nabout 0.5\n2\n3\n", {"sample_rate": 1}, "line 2: 'about 0.5'"),
        ("v\nNaN\n2\n3\n", {"sample_rate": 1}, "line 2: .*missing"),
        ("0,5\n1,5\n", {"sample_rate": 1}, "decimal=','"),
        ("time,v\n" + rows("{t},{v}"), {"sample_rate": 1}, "leave out sample_rate"),
        (rows("{v}"), {"sample_rate": 0}, "sample_rate must be positive"),
        (rows("{t},{v}"), {"time_scale": -1}, "time_scale must be positive"),
        (rows("{t},{v}"), {"scale": 1e308}, "too large"),
        ("label:v\n5\n" + rows("{t} {v}"), {}, "line 2: it announces 5 samples"),
        ("time,v\n" + rows("{t},{v}") * 2, {}, "line 6: .*second sweep"),
        (EXPORTS["ltspice step"][0] + "Step Information: R=2K\n" + rows("{t}\t{v}"), {}, "line 7: a second run"),
        ("3,1\n2,5\n1,7\n", {}, "line 2: .*time=0"),
    ],
)
def test_doubt_is_an_error_that_names_the_argument(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_reading_on_threads_changes_no_global_state(tmp_path, monkeypatch):
    file = tmp_path / "data.csv"
    file.write_text("t,v\n" + "".join(f'{i},"1.5"\n\n' for i in range(2000)) + "\n" * 300_000)
    before = list(warnings.filters), csv.field_size_limit()
    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as pool:
        patch.delattr(warnings, "catch_warnings")  # It is not safe on threads, though a race may not show it.
        assert {len(curve.times) for curve in pool.map(Sampled.from_file, [file] * 4)} == {2000}
    assert (warnings.filters, csv.field_size_limit()) == before
