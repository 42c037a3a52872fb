"""The memory guard knows a container's limit."""

import pytest

import fpt
from fpt._numerics import memory

GIGABYTE = 10**9
LAYOUTS = {
    "docker": ("0::/", {"memory.max": GIGABYTE}),
    "slurm": ("0::/slurm/job/step", {"slurm/job/memory.max": GIGABYTE, "slurm/job/step/memory.max": "max"}),
    "version 1": ("5:cpu:/other\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": GIGABYTE}),
}


@pytest.fixture(params=LAYOUTS)
def container(request, tmp_path, monkeypatch):
    memberships, files = LAYOUTS[request.param]
    for name, content in (files | {"cgroup": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)


def test_a_sample_that_the_container_cannot_hold_is_refused(container):
    assert memory.memory_limit() == GIGABYTE
    with pytest.raises(fpt.BudgetError, match=r"need 2 GB of memory, but this process may use 1 GB.*summarize"):
        fpt.first_passage(fpt.Wiener(), 1.0, 1.0, n=10**8)


def test_where_no_limit_is_known_a_failed_allocation_gives_the_same_advice(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: float("inf"))
    with pytest.raises(fpt.BudgetError, match="does not grant.*summarize"):
        fpt.first_passage(fpt.Wiener(), 1.0, 1.0, n=10**17)
