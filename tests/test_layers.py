"""The layers are those of the table in docs/architecture.md. Packages in one row are peers."""

import ast
import importlib.util
import re
from pathlib import Path

import pytest

import unfringe

PACKAGE = Path(unfringe.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
ROWS = [re.findall(r"`(_\w+)`", row) for row in re.findall(r"^\| (`_[^|]*)\|", PAGE, re.MULTILINE)]
RANK = {name: rank for rank, row in enumerate(ROWS) for name in row}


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


@pytest.mark.parametrize("layer", [name for name in RANK if name != "_cli"])
def test_only_the_command_names_flags(layer):
    for path, tree in modules(layer):
        documentation = {id(n.value) for n in ast.walk(tree) if isinstance(n, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in documentation:
                assert not re.search(r"(?<![\w-])--[a-z]", str(node.value)), f"{path}:{node.lineno}"
