"""The report, in a real browser."""

import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scans
from selenium.webdriver.common.keys import Keys

import unfringe

ANGLES = np.arange(0, 180, 3.0)
NAME = "<img src=x onerror=alert(1)> & 'more'.nx"
GIVEN = {"method": "ict", "beta_delta": scans.RATIO, "denoise": False}


@pytest.fixture(scope="module")
def views():
    return scans.counts(scans.holograms(ANGLES))


def text_of(page, name):
    found = re.search(
        rf'id="{name}"[^>]*>(.*?)</(?:p|pre|ol)>', Path(page).read_text("utf-8"), re.S
    )
    return found and html.unescape(found[1])


@pytest.mark.slow
def test_the_slider_moves_and_nothing_is_fetched(cli, views, browser):
    page = unfringe.run(scans.write_raw(NAME, views, ANGLES), "v.tif", **GIVEN).report.resolve()
    browser.get(page.as_uri())

    def shown():
        images = browser.find_elements("css selector", ".cuts img:not([hidden])")
        assert all(image.is_displayed() and image.get_property("naturalWidth") for image in images)
        return [image.get_attribute("alt") for image in images], images[0].screenshot_as_png

    middle = shown()
    assert middle[0] == ["Slice 24", "Row 72", "Column 72"]
    browser.find_element("id", "slider").send_keys(Keys.END)
    assert shown()[0] == ["Slice 47", "Row 141", "Column 141"] and shown()[1] != middle[1]
    assert NAME in browser.find_element("id", "facts").text
    events = [json.loads(line["message"])["message"] for line in browser.get_log("performance")]
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {page.as_uri()}
    assert browser.get_log("browser") == []  # where a blocked request would stand


@pytest.mark.slow
def test_its_command_repeats_the_run(cli, views):
    scans.write_raw(NAME, views, ANGLES)
    geometry = unfringe.Geometry(energy="12.4 keV", pixel_size="1 um", distance="250 mm")
    more = {
        "slices": slice(20, 30, 3),
        "alpha": (0, 0.02),
        "angles": ANGLES,
        "bits": 16,
        "range": (-1e-7, 6e-7),
    }
    done = unfringe.run(NAME, "v.tif", geometry, crop=(slice(4, 44), slice(2, 142)), **GIVEN | more)
    assert "No check found a fault" in text_of(done.report, "verdict")
    assert "intensity contrast transfer function [1]" in text_of(done.report, "methods")
    words, first = shlex.split(text_of(done.report, "command")), Path("v.tif").rename("first.tif")
    cli(*map(Path, words[1:]), "--phase again.nx")
    np.testing.assert_array_equal(unfringe.open("v.tif").frames, unfringe.open(first).frames)


def test_warnings_stand_in_it_also_when_the_work_was_done_before(cli, views):
    scans.write_raw("raw.nx", views[:40], ANGLES[:40])
    for _ in range(2):
        cli("run raw.nx -o v.tif --method ict --beta-delta 0.012 --no-denoise --axis 73.3")
        assert "before you use the result" in text_of("v_report.html", "verdict")
        assert text_of("v_report.html", "warnings").count("span only 120°") == 1
        Path("v_report.html").unlink()


@pytest.mark.slow
def test_scan_and_tomo_write_one_too(cli, refused, views):
    scans.write_raw("raw.nx", views, ANGLES)
    cli("scan raw.nx -o p.nx --method ict --beta-delta 0.012 --report a.html")
    cli("tomo p.nx -o v.h5 --slices 24 --report b.html")
    assert "60 of 60 views" in text_of("a.html", "verdict")
    assert "1×144×144 voxels" in text_of("b.html", "verdict")
    Path("mine.html").write_text("mine")
    assert "mine.html" in refused("tomo p.nx -o v.h5 --slices 24 --report mine.html")
