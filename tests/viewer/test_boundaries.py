"""What holds without napari."""

import sys

from helpers import raw_scan, run_python
from test_layers import imports, modules

import unfringe


def test_without_the_extra_the_command_says_so(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "napari", None)
    assert "'napari' extra" in refused("view raw.nx")


def test_the_plugin_takes_only_public_names():
    for path, tree in modules("_napari"):
        for name in imports(path, tree):
            top, first, *_ = [*name.split("."), ""]
            assert top != "unfringe" or first in (*dir(unfringe), "_napari"), f"{path}: {name}"


def test_the_core_imports_no_qt(tmp_path):
    raw_scan(tmp_path / "raw.nx")
    code = (
        "import sys; from unfringe._cli.main import main\n"
        "assert not main('scan raw.nx -o a.nx --fresnel 0.02 --preview a.png'.split())\n"
        "assert not main('tomo a.nx -o b.h5 --axis 31'.split())\n"
        "print({'napari', 'qtpy', 'PySide6', 'PyQt6', 'PyQt5'} & set(sys.modules))"
    )
    assert run_python(code, cwd=tmp_path).stdout.endswith("set()\n")
