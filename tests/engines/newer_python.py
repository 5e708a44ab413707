"""Print the path of the machine's newest Python, or nothing if none is newer than this one."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path


def output(*command):
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    return ""


folders = list(map(Path, os.get_exec_path()))
if root := output("pyenv", "root"):
    folders += sorted(Path(root).glob("versions/*/bin"))
newest, found = sys.version_info.minor, ""
for path in (path for folder in folders for path in folder.glob("python3.*")):
    named = re.fullmatch(r"python3\.(\d+)", path.name)
    # A shim of pyenv fails unless its version is chosen, and a preview has few wheels.
    is_newer = named and int(named[1]) > newest
    if is_newer and output(path, "-c", "import sys; print(sys.version_info[3])") == "final":
        newest, found = int(named[1]), path
print(found)
