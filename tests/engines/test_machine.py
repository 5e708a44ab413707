"""The limits of a job, from files and variables as Linux and SLURM set them."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest
from helpers import run_python

from unfringe._system import machine

GB = 2**30


@pytest.fixture
def node(tmp_path, monkeypatch):
    """64 cores, and a function that puts this process into control groups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_quota", machine._quota.__wrapped__)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def join(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return join


@pytest.mark.slow
@pytest.mark.parametrize(
    "files",
    [
        {
            "membership": "0::/job/step",
            "job/cpu.max": "600000 100000",
            "job/memory.max": GB,
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "max",
        },
        {"membership": "0::/", "cpu.max": "600000 100000", "memory.max": GB},
        {
            "membership": "4:memory:/job\n3:cpu,cpuacct:/job",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 600000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
            "memory/job/memory.limit_in_bytes": GB,
        },
    ],
    ids=["a parent group", "a container", "version 1"],
)
def test_control_groups(node, files):
    assert machine.cores() == 64 and machine.memory_limit() > GB
    node(files)
    assert machine.cores() == 6 and machine.memory_limit() == GB > machine.free_memory()


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"a/memory.max": 40 * GB, "a/memory.current": 33 * GB, "a/b/memory.current": GB}, 7),
        ({"a/b/memory.max": "max", "a/b/memory.high": 20 * GB, "a/b/memory.current": 15 * GB}, 5),
        ({"a/memory.max": 40 * GB, "a/memory.high": 20 * GB, "a/memory.current": 21 * GB}, 0),
        (
            {
                "a/memory.max": 40 * GB,
                "a/memory.current": 39 * GB,
                "a/memory.stat": f"file {20 * GB}\nshmem {9 * GB}\n"
                f"active_file {3 * GB}\ninactive_file {8 * GB}",
            },
            12,
        ),
        (
            {
                "memory/a/memory.limit_in_bytes": 40 * GB,
                "memory/a/memory.usage_in_bytes": 39 * GB,
                "memory/a/memory.stat": "active_file 0\ninactive_file 0\n"
                f"total_active_file {2 * GB}\ntotal_inactive_file {6 * GB}",
            },
            9,
        ),
        (
            {
                "memory/a/b/memory.limit_in_bytes": 2**63 - 4096,
                "memory/a/b/memory.soft_limit_in_bytes": 18 * GB,
                "memory/a/b/memory.usage_in_bytes": 15 * GB,
            },
            3,
        ),
    ],
    ids=["others", "high", "over high", "page cache", "version 1", "soft limit"],
)
def test_free_memory_is_what_the_group_has_left(node, monkeypatch, files, free):
    memory = SimpleNamespace(total=512 * GB, available=500 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    node(files | {"membership": "4:memory:/a/b\n0::/a/b"})
    assert machine.free_memory() == free * GB and machine.memory_limit() >= 40 * GB


ULIMIT = """
import psutil, pytest
from unfringe._engines.fused.engine import FusedEngine
from unfringe._system.machine import free_memory
engine, process = FusedEngine(), psutil.Process()
process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2**28, psutil.RLIM_INFINITY))
assert 2**27 < free_memory() <= 2**28 + 2**24
with pytest.raises(MemoryError):
    engine.zeros((1, 2**14, 2**14))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_limit_on_the_address_space():
    run_python(ULIMIT)


@pytest.mark.parametrize("memory", [{"MEM_PER_NODE": "1024"}, {"MEM_PER_CPU": "128"}])
def test_slurm(node, monkeypatch, memory):
    for name, value in (memory | {"CPUS_PER_TASK": "8", "CPUS_ON_NODE": "16"}).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.cores() == 8 and machine.memory_limit() == GB


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_follow_the_affinity():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        "from unfringe._system.threads import thread_count; print(thread_count())"
    )
    assert run_python(code).stdout.strip() == "1"
