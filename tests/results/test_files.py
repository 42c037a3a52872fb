"""Files that claim more than they hold, long names, and readers that hold a file open."""

import errno
import io
import os
import tracemalloc
import zipfile

import numpy as np
import pytest

import fpt
from fpt._results.archives import remove_partial_files, replacing

from .drawn import sample_of

SAMPLE = sample_of(np.linspace(0.1, 1, 20), np.arange(20) % 2)


@pytest.fixture
def path(tmp_path):
    SAMPLE.save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def replace_times(path, shape, descr="<f8", megabytes=0, method=zipfile.ZIP_STORED, claimed_size=None):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist() if name != "times.npy"}
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": descr, "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
        with archive.open("times.npy", "w") as entry:
            entry.write(header.getvalue())
            for _ in range(megabytes):
                entry.write(bytes(10**6))
        if claimed_size:
            archive.getinfo("times.npy").file_size = claimed_size


@pytest.mark.parametrize(
    "change",
    [
        {"shape": (10**12,)},
        {"shape": (10**8,)},
        {"shape": (10**12,), "descr": "<U0"},
        {"shape": (-(10**6), -(10**6))},
        {"shape": (10**12,), "claimed_size": 10**13},
        {"shape": (10**7,), "megabytes": 80, "method": zipfile.ZIP_DEFLATED},
        {"shape": (20,), "megabytes": 5, "method": zipfile.ZIP_BZIP2, "claimed_size": 1000},
    ],
    ids=str,
)
def test_a_file_that_claims_too_much_is_refused_before_it_is_allocated(path, change):
    replace_times(path, **change)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="run.npz .*(claim|compressed)"):
            fpt.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_a_result_larger_than_memory_is_refused(path, monkeypatch):
    monkeypatch.setattr("fpt._results.archives.memory_limit", lambda: 1000)
    with pytest.raises(fpt.BudgetError, match="run.npz holds .* save its summary"):
        fpt.load(path)


def test_a_result_that_was_compressed_later_loads(path):
    with np.load(path) as archive:
        entries = dict(archive)
    np.savez_compressed(path, **entries)
    np.testing.assert_array_equal(fpt.load(path).times, SAMPLE.times)


@pytest.mark.parametrize("keys", [[1, 0], [0, 6], [-1, 3]])
def test_cells_out_of_place_are_refused(path, keys):
    SAMPLE.summary([0.5]).save(path)
    with np.load(path) as archive:
        entries = dict(archive) | {"cell_keys": np.array(keys)}
    np.savez(path, **entries)
    with pytest.raises(ValueError, match="cell_keys must increase"):
        fpt.load(path)


@pytest.mark.skipif(os.name != "posix", reason="Windows limits the whole path")
@pytest.mark.parametrize("name", ["a" * 255, "é" * 120 + "a", "語" * 85], ids=len)
def test_any_legal_name_can_be_saved_under(tmp_path, name):
    SAMPLE.save(tmp_path / name)
    assert os.listdir(tmp_path) == [name] and fpt.load(tmp_path / name).n == 20


def test_long_names_that_start_alike_keep_their_own_partial_files(tmp_path):
    with replacing(tmp_path / ("a" * 220 + "1")) as file:
        file.write(b"whole")
        remove_partial_files(tmp_path / ("a" * 220 + "2"))
    assert (tmp_path / ("a" * 220 + "1")).read_bytes() == b"whole"


def hold_open(monkeypatch, attempts):
    """Make os.replace fail so many times, as it does on Windows while the file is being read."""
    replace, refusals = os.replace, iter(range(attempts))

    def refusing(source, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_write_waits_for_a_reader(path, monkeypatch):
    hold_open(monkeypatch, 3)
    SAMPLE.summary().save(path)
    assert isinstance(fpt.load(path), fpt.Summary)


def test_a_reader_that_stays_leaves_the_file_as_it_was(path, monkeypatch):
    hold_open(monkeypatch, 1000)
    with pytest.raises(PermissionError, match="The file is as it was"):
        SAMPLE.summary().save(path)
    assert isinstance(fpt.load(path), fpt.Passages) and os.listdir(path.parent) == ["run.npz"]
