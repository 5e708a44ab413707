import re
import sys
import types
from pathlib import Path

import numpy as np

import unfringe
from unfringe._io import folders, readers, source

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text(encoding="utf-8")


def test_the_manuals_new_format_takes_one_module_and_one_line(tmp_path, monkeypatch):
    code, line = re.findall(r"```python\n(.*?)```", PAGE.partition("## A format")[2], re.DOTALL)
    module = types.ModuleType(f"{readers.__name__}.camera")
    vars(module).update(
        {name: getattr(source, name) for name in ("Frames", "Request", "Source", "Window")}, np=np
    )
    exec(code, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    table = (eval(line, vars(readers)), *readers.FORMATS)
    for holder in (readers, folders):
        monkeypatch.setattr(holder, "FORMATS", table)
    stack = np.arange(120, dtype="<u2").reshape(2, 3, 4, 5)
    for k, part in enumerate(stack):
        header = b"CAM1" + np.array(part.shape, "<u4").tobytes()
        (tmp_path / f"run_{k}.cam").write_bytes(header + part.tobytes())
    with unfringe.open(tmp_path) as data:
        np.testing.assert_array_equal(data.frames, stack.reshape(6, 4, 5))
