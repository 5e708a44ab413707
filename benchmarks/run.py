"""Print the tables of docs/performance.md. Needs Linux, for its account of peak memory."""

import argparse
import platform
import tempfile
from pathlib import Path

import accuracy
import against_peer
import alarms
import commands
import cones
import engine
import full_size
import joint
import live
import numpy as np
import probe
import raw_scans
import recording
import slices
import volumes
import whole_run
from harness import spheres

from unfringe._system.threads import thread_count

PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        against_peer.peer,
        against_peer.peer_avx2,
        against_peer.two_materials,
        accuracy.accuracy,
        volumes.volumes,
        joint.joint,
        recording.recording,
        alarms.alarms,
        probe.probe,
        engine.floor,
        engine.scaling,
        engine.threads,
        engine.memory,
        commands.start_up,
        commands.tiny_run,
        raw_scans.raw_views,
        commands.long_scans,
        commands.tall_volumes,
        commands.focus,
        slices.tomo,
        cones.cone,
        whole_run.short_distance,
        whole_run.whole_run,
        whole_run.against_release,
        full_size.full_size,
        joint.joint_pass,
        joint.joint_time,
        live.follow,
        live.panel,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--case", type=Path, help="an .npz with four holograms, fresnelNumbers and phase"
    )
    arguments = parser.parse_args()
    name = (
        Path("/proc/cpuinfo")
        .read_text()
        .partition("model name")[2]
        .partition("\n")[0]
        .strip(":\t ")
    )
    print(
        f"{name or platform.machine()}, {thread_count()} threads, "
        f"Python {platform.python_version()}"
    )
    with tempfile.TemporaryDirectory() as scratch:
        case = arguments.case or Path(scratch, "spheres.npz")
        if arguments.case is None:
            np.savez(case, **spheres(2048))
        for part in arguments.only:
            PARTS[part](case, Path(scratch))


if __name__ == "__main__":
    main()
