"""Many scans in one command."""

import csv
import os
import re
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import scans
import tifffile
from helpers import command
from recordings import until

import unfringe
from unfringe._io.discovery import find_scans
from unfringe._plan.batch import BatchPlan

ANGLES = np.arange(0, 180, 4.0)
GIVEN = {"method": "ict", "beta_delta": scans.RATIO, "denoise": False, "slices": "20:28"}
FLAGS = f"--method ict --beta-delta {scans.RATIO} --no-denoise --slices 20:28"
ODD = "=1+1 <img src=x onerror=alert(1)> #?%41"


def write(name, true=ANGLES, seed=0):
    Path(name).parent.mkdir(exist_ok=True)
    return scans.write_raw(name, scans.counts(scans.holograms(true), seed), ANGLES)


def times():
    return {path.stem: path.stat().st_mtime_ns for path in Path("out").glob("*.tif")}


def table():
    with Path("out/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_ten_scans_with_a_truncated_and_a_ruined_one(cli, browser):
    for k, name in enumerate([*"abcdefg", ODD, "truncated"]):
        write(f"raw/{name}.nx", seed=k)
    write("raw/stalled.nx", np.minimum(ANGLES, 90))
    os.truncate("raw/truncated.nx", 300_000)
    words = ["batch", "raw/*.nx", "-o", "out", *FLAGS.split()]
    with subprocess.Popen(command(*words), stdout=subprocess.DEVNULL) as process:
        until(Path("out/c_phase.nx").exists)
        process.kill()
    before = times()
    said = cli(*map(Path, words), status=1)
    assert len(before) >= 3 and times().items() >= before.items()
    assert "a (" not in said.out and "truncated failed: Cannot read" in said.err

    browser.get(Path("out/index.html").resolve().as_uri())
    rows = browser.find_elements("css selector", "#volumes tr")[1:]
    cells = [[x.text for x in row.find_elements("css selector", "th, td")] for row in rows]
    assert [row[:2] for row in cells[:2]] == [["truncated", "failed"], ["stalled", "check failed"]]
    assert {row[1] for row in cells[2:]} == {"passed"} and len(cells) == 10
    assert all(row.find_element("tag name", "img").get_property("naturalWidth") for row in rows[1:])
    assert [row["sample"].removeprefix("'") for row in table()] == [row[0] for row in cells]
    assert f"'{ODD}" in [row["sample"] for row in table()]
    browser.find_element("link text", ODD).click()
    assert ODD in browser.title and "No check found" in browser.find_element("id", "verdict").text
    assert browser.get_log("browser") == []

    before = times()
    Path("raw/truncated.nx").unlink()
    write("raw/truncated.nx")
    said = cli(*map(Path, words)).out
    assert re.findall(r"(\S+) \(\d+ of 10\):", said) == ["truncated"]
    assert times().items() > before.items()
    assert [row["verdict"] for row in table()[:2]] == ["check failed", "passed"]


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_file_groups_distances_and_overrides_samples(cli, refused):
    for name in "one", "two", "near", "far":
        write(f"raw/{name}.nx")
    lines = "[samples.pair]\ninputs = ['raw/near.nx', 'raw/far.nx']\nfresnel = [0.04, 0.04]\n"
    Path("b.toml").write_text(f"bits = 16\n{lines}[samples.'t*']\nbits = 8")
    cli("batch raw -o out --config b.toml", FLAGS)
    records = {name: unfringe.open(f"out/{name}.tif").record for name in times()}
    assert {name: x["bits"] for name, x in records.items()} == {"one": 16, "two": 8, "pair": 16}
    assert records["pair"]["scan"]["inputs"] == ["raw/near.nx", "raw/far.nx"]

    before, views = times(), Path("out/two_phase.nx").stat().st_mtime_ns
    Path("b.toml").write_text(f"bits = 16\n{lines}[samples.two]\naxis = 73.3\n[samples.tow]")
    assert "No sample is named tow" in cli("batch raw -o out --config b.toml", FLAGS).err
    assert [name for name in before if times()[name] != before[name]] == ["two"]
    assert Path("out/two_phase.nx").stat().st_mtime_ns == views
    Path("b.toml").write_text("[samples.two]\naxsi = 3")
    assert "sample two: Unknown option" in refused("batch raw -o out --config b.toml")


@pytest.mark.usefixtures("undrawn")
def test_nothing_of_anothers_is_replaced(cli, refused):
    write("raw/a.nx")
    Path("out").mkdir()
    for name in "index.html", "summary.csv":
        Path("out", name).write_text("mine")
        assert name in refused("batch raw -o out", FLAGS)
        Path("out", name).unlink()
    Path("out/a.tif").write_text("mine")
    for _ in range(2):
        assert "exists already" in cli("batch raw -o out", FLAGS, status=1).err
    assert Path("out/a.tif").read_text() == "mine"
    assert "no scan in" in refused("batch raw/*.h5 -o out")


def test_another_format_is_a_change(cli):
    Path("a.nx").touch()
    plans = (BatchPlan("a.nx", "out", None, {"format": kind}, None) for kind in ("tif", "h5"))
    assert len({plan.samples()[0].state() for plan in plans}) == 2


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("raw lost.nx -o out", "no scan in lost.nx"),
        ("raw -o raw", "two folders"),
        ("raw -o out --follow --timeout=-1s", "above zero"),
        ("raw -o out --config b.toml", "the whole batch"),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_bad_input_is_refused(refused, words, said):
    Path("raw").mkdir()
    Path("b.toml").write_text("[samples.a]\nstrict = true")
    assert said in refused(f"batch {words}")


@pytest.mark.usefixtures("undrawn")
def test_distances_are_told_by_their_names(cli):
    for name in "a_d1", "a_d2", "b_d2":
        write(f"raw/{name}.nx")
    given = GIVEN | {"fresnel": [0.04, 0.04], "slices": 24}
    done = unfringe.batch("raw", "out", distances=["_d2", "_d1"], format="h5", **given)
    assert done.failed == ("b",) and "_d1" in done.findings["b"][0]["text"]
    inputs = unfringe.open(done.volumes["a"]).record["scan"]["inputs"]
    assert inputs == ["raw/a_d2.nx", "raw/a_d1.nx"]
    other = {"a": {"inputs": [write("day2/a_d2.nx", seed=1), write("day2/a_d1.nx", seed=1)]}}
    done = unfringe.batch([], "out", samples=other, format="h5", **given)
    assert "exists already" in done.findings["a"][0]["text"]  # another scan replaces nothing


def test_which_files_and_folders_are_scans(cli):
    frame, inside = np.ones((8, 8), "u2"), lambda name: Path("raw", name)
    names = [f"day1/tiffs/img_{k}.tif" for k in range(6)] + ["beside/flat.tif", "beside/dark.tif"]
    for name in (*names, "day1/preview.tif", "beside/proj.tif", "stacks/s1.tif", "stacks/s2.tif"):
        inside(name).parent.mkdir(parents=True, exist_ok=True)
        is_stack = "stacks" in name or "proj" in name
        tifffile.imwrite(inside(name), np.array([frame] * 6) if is_stack else frame)
    for name in "day1/x.nx", "day2/x.nx", "flats.nx", ".hidden.nx":
        write(inside(name))
    inside("notes.txt").write_text("beam lost at 3")
    unfringe.scan("raw/day1/x.nx", "raw/phase.nx", views=0, method="ctf")
    expected = ["beside", "day1_tiffs", "day1_x", "day2_x", "stacks_s1", "stacks_s2"]
    assert list(find_scans(["raw"], [])) == expected
    assert list(find_scans(["raw/day1/x.nx", "raw/day2/x.nx"], [])) == ["day1_x", "day2_x"]
    assert list(find_scans(["raw/*/x.nx"], [Path("raw/day1/x.nx").resolve()])) == ["day2_x"]


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_it_takes_scans_as_they_appear(cli):
    write("made/a.nx")
    Path("raw").mkdir()
    content = Path("made/a.nx").read_bytes()

    def record():
        Path("raw/a.nx").write_bytes(content[:300_000])
        until(lambda: Path("out/summary.csv").exists() and table())
        Path("raw/a.nx").write_bytes(content)
        time.sleep(0.2)
        Path("raw/b.nx").write_bytes(content)

    (writer := threading.Thread(target=record)).start()
    done = unfringe.batch("raw", "out", follow=True, timeout="3 s", **GIVEN)
    writer.join()
    assert done.verdicts == {"a": "passed", "b": "passed"} and done.done == ("a", "a", "b")
