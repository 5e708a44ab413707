"""The examples of the manual and of the docstrings run, and show what they say."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import unfringe
from unfringe._cli import demos
from unfringe._cli.commands import app
from unfringe._cli.config import COMMANDS

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = [name for name in dir(unfringe) if not name.startswith("_")]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.fixture(scope="module")
def tutorial_scan(tmp_path_factory):
    demos.write_scan(path := tmp_path_factory.mktemp("tutorial") / "raw.nx")
    return path


@pytest.fixture
def _beside_the_scan(tutorial_scan, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copy(tutorial_scan, tmp_path).rpartition("raw.nx")[0])


def assert_polystyrene(volume, rows, small=0.02):
    """`small` is the tolerance in balls of about the size of the CTF's first zero's period."""
    z, y, x = np.ix_(rows, *[np.arange(256) - 127.5] * 2)
    checked = 0
    for height, a, b, radius in demos.BALLS:
        inside = (z - height) ** 2 + (y - b) ** 2 + (x - a) ** 2 < (0.7 * radius) ** 2
        if inside.any():
            tolerance = small if radius <= 10 else 0.02
            assert volume[inside].mean() == pytest.approx(3.673e-6, rel=tolerance)
            checked += 1
    assert checked >= 3


@pytest.mark.slow
def test_the_tutorial_gives_polystyrenes_delta_and_the_axis(cli):
    lines = [line for block in blocks("tutorial.md", "sh") for line in block.splitlines()]
    said = [cli(line[9:]) for line in lines if line.startswith("unfringe ")]
    printed = "".join(command.out for command in said)
    assert not any("warning" in command.err for command in said) and "probe" not in printed
    for line in blocks("tutorial.md", "text")[0].splitlines():
        assert line in printed or "first frame" in line  # that one depends on the random numbers
    assert re.search(r"Wrote phase.nx: 120 view\(s\) in [\d.]+ s, typical misfit 0.0", printed)
    with h5py.File("slices.h5") as file:
        assert_polystyrene(file["entry/data/data"][()], range(128))
        assert file["entry/unfringe/axis"][()] == pytest.approx(demos.AXIS, abs=0.25)
        assert file["entry/data/voxel_size"][()] == pytest.approx(demos.PIXEL, rel=0.005)
    assert all(Path(f"{name}.png").exists() for name in ("focus", "scan", "slices"))


@pytest.mark.slow
def test_the_page_on_run_gives_it_too(cli):
    for line in blocks("run.md", "sh")[0].splitlines():
        assert "warning" not in cli(line.removeprefix("unfringe ")).err
    assert_polystyrene(unfringe.open("volume.tif").frames[:], range(128), 0.07)  # see slices.md
    assert "No check found a fault" in Path("volume_report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("_beside_the_scan")
def test_the_python_tutorial_gives_the_same():
    names = {}
    for block in blocks("python.md", "python"):
        exec(block, names)
    volume = names["volume"]
    assert_polystyrene(volume.slices, volume.rows)
    assert volume.axis == pytest.approx(demos.AXIS, abs=0.25)
    with unfringe.open("slices.h5") as stored:
        np.testing.assert_array_equal(stored.frames, volume.slices)


@pytest.mark.slow
@pytest.mark.usefixtures("_beside_the_scan")
@pytest.mark.parametrize("name", [n for n in PUBLIC if ">>>" in getattr(unfringe, n).__doc__])
def test_a_docstrings_example(name):
    names = {"unfringe": unfringe, "np": np}
    test = doctest.DocTestParser().get_doctest(
        getattr(unfringe, name).__doc__, names, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_the_reference_has_every_name_and_every_function_an_example():
    page = (DOCS / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: unfringe\.(\w+)", page, re.MULTILINE)) == PUBLIC
    assert [n for n in PUBLIC if n.islower() and ">>>" not in getattr(unfringe, n).__doc__] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(cli, command):
    examples = re.findall(r"^  unfringe (.*)", cli(command, "--help").out, re.MULTILINE)
    assert examples
    for example in examples:
        assert app.parse_args(shlex.split(example), exit_on_error=False)[0].__name__ == command


@pytest.mark.usefixtures("_beside_the_scan")
def test_the_demo_never_replaces_a_scan(refused):
    assert "exists already" in refused("demo --scan raw.nx")


@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.name)
def test_no_table_is_empty(page):
    assert not re.search(r"^\|[-|]+\|\n(?!\|)", page.read_text(encoding="utf-8"), re.MULTILINE)


def test_the_manual_stays_short():
    assert sum(len(x.read_text(encoding="utf-8").split()) for x in DOCS.glob("*.md")) <= 22_000
