"""What a run says of its result: in the summary, the exit status, the page and Python."""

import json
from pathlib import Path

import numpy as np
import pytest
import scans
from helpers import balls, holograms_of, noisy

import unfringe
from unfringe._cli.main import main
from unfringe._retrieval.broad import broad_error

ANGLES = np.arange(0, 180, 3.0)
RUN = f"run raw.nx -o v.h5 --beta-delta {scans.RATIO} --method ict --no-denoise --slices 24"


def test_a_good_run_passes_and_says_what_it_could_not_check(cli):
    scans.write_raw("raw.nx", scans.counts(scans.holograms(ANGLES)), ANGLES)
    cli(RUN, "--strict --summary s.json")
    summary, page = json.loads(Path("s.json").read_text()), Path("v_report.html").read_text("utf-8")
    assert summary["findings"] == [] and summary["volume"]["relative"] is False
    assert [summary["checks"][name] for name in ("shape", "cone")] == ["passed", "not possible"]
    assert summary["volume"]["resolution"] > 0 and summary["volume"]["worst_residual"] < 3
    assert "could not be made" in page and 'id="residuals"' in page and "half period" in page


def test_a_stalled_run_fails_everywhere_and_again_when_it_is_finished(cli):
    scans.write_raw("raw.nx", scans.counts(scans.holograms(np.minimum(ANGLES, 99))), ANGLES)
    for _ in range(2):
        assert main([*RUN.split(), "--strict", "--summary", "s.json"]) == 3
        summary = json.loads(Path("s.json").read_text())
        assert [one["code"] for one in summary["findings"]] == ["rotation-stalled"]
        assert summary["checks"]["rotation"] == "failed" and not summary["volume"]["resolution"]
    page = Path("v_report.html").read_text("utf-8")
    assert "since a check failed" in page and "half period" not in page
    with pytest.warns(UserWarning, match="stalled"):
        report = unfringe.tomo("v_phase.nx", "w.h5", slices=24)
    assert report.checks == summary["checks"] and report.findings[0]["code"] == "rotation-stalled"
    with pytest.warns(UserWarning), pytest.raises(unfringe.InputError, match="rotation-stalled"):
        unfringe.tomo("v_phase.nx", "w.h5", slices=24, strict=True)


def test_an_interior_scan_is_called_relative_without_a_warning(cli):
    scans.write_phases("p.nx", scans.phases(ANGLES, rod=120), ANGLES)
    said = cli("tomo p.nx -o s.h5 --slices 24 --strict --report r.html")
    assert "relative δ" in said.out and "--reference" in said.out and "warning" not in said.err
    assert "holds relative δ" in Path("r.html").read_text("utf-8")
    with unfringe.open("s.h5") as volume:
        assert volume.record["relative"] and volume.record["quantity"] == "delta"


def test_a_summary_replaces_no_other_file(cli, refused):
    np.save("h.npy", noisy(holograms_of(balls((48, 48)), [0.02, 0.02])))
    scan = "scan h.npy -o p.nx --fresnel 0.02 --summary"
    Path("mine.json").write_text("{}")
    assert "not a summary" in refused(scan, "mine.json") and "in .json" in refused(scan, "s.txt")
    cli(scan, "s.json")
    figures = json.loads(Path("s.json").read_text())["scan"]
    assert figures["noise"] == pytest.approx(5000**-0.5, rel=0.3) and figures["views"] == 2


def test_a_distance_that_is_a_tenth_off_is_found(cli):
    grains = (balls((128, 128), seed, -0.5, 3, 150, 0.45) for seed in range(5))
    np.save("h.npy", np.concatenate([noisy(holograms_of(x, [0.03], pad=32)) for x in grains]))
    scan = "scan h.npy -o p.nx --overwrite --fresnel"
    assert "focus" not in cli(scan, "0.03").err and "out of focus" in cli(scan, "0.0275").err


@pytest.mark.parametrize("depth", [0.9, 1.0, 1.1])
def test_the_holograms_tell_a_phase_that_is_too_deep(depth):
    phases = [balls((64, 64), seed, -2, 14, 3) for seed in range(3)]
    views = [(noisy(holograms_of(x, [0.03], -0.01 * x, pad=32)), depth * x) for x in phases]
    options = unfringe.Retriever((64, 64), 0.03, beta_delta=0.01)._retrieval.options
    found = broad_error([(a, b.astype("f4")) for a, b in views], options)
    assert found == pytest.approx(1 - 1 / depth, abs=0.02)


def test_a_summary_does_not_replace_the_outputs_own_record(cli):
    scans.write_phases("p.nx", scans.phases(ANGLES), ANGLES)
    Path("out").mkdir()
    said = cli("tomo p.nx -o out --slices 24 --summary out/unfringe.json", status=2)
    assert "not a summary" in said.err and unfringe.open("out").record["kind"] == "slices"


def test_air_that_is_a_little_tilted_still_fixes_the_level():
    tilted = scans.phases(ANGLES) - 0.006 * np.linspace(1, 0, scans.COLS) ** 8
    geometry = unfringe.Geometry(energy="12 keV", pixel_size="1 um", distance="1 m")
    assert not unfringe.reconstruct(tilted, ANGLES, geometry, slices=24).relative
