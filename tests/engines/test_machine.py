"""The limits of a job, from files and variables as Linux and SLURM set them."""

import os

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
