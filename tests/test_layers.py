import ast
import re
from pathlib import Path

import unfringe

PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(_\w+)` \|", PAGE, re.MULTILINE)


def test_imports_run_down_the_documented_layers():
    package = Path(unfringe.__file__).parent
    assert set(LAYERS) == {path.parent.name for path in package.glob("*/__init__.py")}
    for rank, layer in enumerate(LAYERS):
        for path in (package / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level and node.module:
                    assert node.module.partition(".")[0] not in LAYERS[:rank], path
