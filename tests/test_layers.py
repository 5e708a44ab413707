"""The layers are those of the table in docs/architecture.md. Packages in one row are peers."""

import ast
import functools
import importlib.util
import re
from pathlib import Path

import pytest

import unfringe

PACKAGE = Path(unfringe.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
ROWS = [re.findall(r"`(_\w+)`", row) for row in re.findall(r"^\| (`_[^|]*)\|", PAGE, re.MULTILINE)]
RANK = {name: rank for rank, row in enumerate(ROWS) for name in row}


@functools.cache
def modules(layer):
    paths = (
        (PACKAGE / layer).rglob("*.py") if (PACKAGE / layer).is_dir() else [PACKAGE / f"{layer}.py"]
    )
    return [(path, ast.parse(path.read_text(encoding="utf-8"))) for path in paths]


def imports(path, tree):
    """The full name of each thing that a module imports, wherever it does so."""
    home = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), home)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_every_package_and_module_has_its_layer():
    found = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert set(RANK) == found | {path.stem for path in PACKAGE.glob("_[a-z]*.py")}


@pytest.mark.parametrize("layer", RANK)
def test_imports_run_down_and_take_no_private_name(layer):
    for path, tree in modules(layer):
        for name in imports(path, tree):
            top, other, *inner = [*name.split("."), ""]
            assert top != "unfringe" or other not in unfringe.__all__ or layer == "_napari", path
            if top == "unfringe" and other not in (layer, "", *dir(unfringe)):
                assert RANK.get(other, -1) > RANK[layer], f"{path} imports {name}"
                assert not any(map(is_private, inner)), f"{path} imports {name}"


@pytest.mark.parametrize("layer", RANK)
def test_no_private_attribute_is_reached_across_packages(layer):
    nodes = [node for _, tree in modules(layer) for node in ast.walk(tree)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
    own |= {getattr(node.targets[0], "id", "") for node in nodes if isinstance(node, ast.Assign)}
    own |= {"_exit", "_asdict", "_fields", "_replace"}  # `os` and named tuples document them
    assert {node.attr for node in attributes if is_private(node.attr)} <= own


def where(is_found):
    """The files that have a node of which `is_found(node)` holds, docstrings aside."""
    found = set()
    for path, tree in (module for layer in RANK for module in modules(layer)):
        documentation = {id(n.value) for n in ast.walk(tree) if isinstance(n, ast.Expr)}
        nodes = (n for n in ast.walk(tree) if not (id(n) in documentation and hasattr(n, "kind")))
        found |= {path.relative_to(PACKAGE).as_posix() for node in nodes if is_found(node)}
    return found


def importers(pattern):
    return {
        path.relative_to(PACKAGE).as_posix()
        for layer in RANK
        for path, tree in modules(layer)
        if any(re.match(pattern, name) for name in imports(path, tree))
    }


def layers_of(files):
    return {name.partition("/")[0] for name in files}


def spells_a_flag(node):
    """A formatted value counts as a word, so that f"--{name}" is seen."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    text = "".join(str(part.value) if isinstance(part, ast.Constant) else "x" for part in parts)
    return re.search(r"(?<![\w-])--([a-z]|$)", text)


@pytest.mark.parametrize("code", ['"add --bin"', 'f"--{name}"', '"--" + name', 'f"{x} --no-{y}"'])
def test_a_flag_is_seen_however_it_is_written(code):
    assert any(map(spells_a_flag, ast.walk(ast.parse(code))))


def test_only_the_command_and_the_report_spell_flags():
    assert {name for name in where(spells_a_flag) if "_cli/" not in name} == {"_report/flags.py"}
    assert layers_of(importers(r"unfringe\._report\.flags")) == {"_cli", "_report"}


def test_only_the_plan_reads_settings():
    assert layers_of(importers(r"unfringe\._options\.option\.Settings")) == {"_plan"}


def test_the_engines_are_seen_through_four_modules():
    inner = r"unfringe\._engines\.(?!(protocol|devices|arrays|kernels)\.)"
    assert layers_of(importers(inner)) == {"_engines"}


def test_only_the_opening_of_a_stream_chooses_whether_to_follow():
    assert importers(r"unfringe\._run\.stream\.LiveStream") == {"_workflows/streams.py"}
    reads_timeout = where(lambda node: getattr(node, "attr", "") == "timeout")
    assert reads_timeout == {"_plan/inputs.py", "_workflows/streams.py"}


def test_only_findings_are_warned_of():
    assert layers_of(where(lambda node: getattr(node, "attr", "") == "warn")) == {
        "_findings",
        "_napari",
    }
    assert not importers(r"warnings\.warn")


def test_only_the_plugin_imports_qt():
    assert layers_of(importers("qtpy|PySide|napari|magicgui")) == {"_napari"}


def test_the_api_leaves_the_store_and_the_preparation_to_the_workflows():
    for path, tree in modules("_api"):
        assert not any(
            re.match(r"unfringe\._(run|prepare)\.", name) for name in imports(path, tree)
        )
