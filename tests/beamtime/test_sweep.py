"""One slice under several settings, against the slices of whole runs."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import scans
from helpers import rms

import unfringe
from benchmarks import specimens
from unfringe._retrieval.stage import Retrieval

ANGLES = np.arange(0, 180, 4.0)
ICT = {"method": "ict", "beta_delta": scans.RATIO}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def raw(cli):
    return scans.write_raw("raw.nx", scans.counts(scans.holograms(ANGLES, tilt=2.0)), ANGLES)


@pytest.fixture
def retrieved(monkeypatch):
    """The shape of each hologram that is retrieved."""
    shapes, call = [], Retrieval.__call__

    def counted(self, holograms, *more, **named):
        shapes.append(holograms.shape[1:])
        return call(self, holograms, *more, **named)

    monkeypatch.setattr(Retrieval, "__call__", counted)
    return shapes


def test_each_slice_is_that_of_its_command(cli, raw, retrieved):
    vary = ["beta-delta=0.012,0.02", "axis=72:74:1"]
    done = unfringe.sweep(raw, "s.png", slice=21, vary=vary, method="ict")
    assert len(ANGLES) * 2 <= len(retrieved) < len(ANGLES) * 2 + 12 and Path("s.png").exists()
    assert done.settings[4] == {"beta_delta": "0.02", "axis": 73.0} and done.axes[4] == 73
    for k in 0, 4:
        cli(*shlex.split(done.commands[k])[1:], "--no-denoise --slices 21 --overwrite")
        expected = unfringe.open("volume.tif").frames[0]
        assert rms(done.slices[k] - expected) < 1e-3 * rms(expected)
    figure = done.plot()
    assert len({panel.images[0].get_clim() for panel in figure.axes if panel.images}) == 1
    assert figure.axes[4].get_title() == "--beta-delta=0.02 --axis=73.0"


@pytest.mark.slow
@pytest.mark.parametrize("fresnel", [[0.05], [0.05, 0.035]])
def test_a_tall_scan_is_retrieved_in_a_band(cli, retrieved, monkeypatch, fresnel):
    monkeypatch.setattr("unfringe._workflows.band.SMALL", 0)
    rng, angles = np.random.default_rng(0), np.arange(0, 180, 5.0)
    rod = specimens.grainy_rod(rng, (320, 96), 24, 0.02, 0.02, 0.5)
    fading = np.linspace(1, 0.95, len(angles))[:, None, None]
    scan = specimens.recorded(rng, rod.holograms(fresnel, angles), 5000, fading)
    scan |= {"fresnel_numbers": specimens.geometry(fresnel), "angles": angles, "phase_max": 0}
    (found,) = unfringe.sweep(**scan, slice=100, beta_delta=0.02).slices
    assert sorted(retrieved)[len(angles)][0] < 160
    unfringe.run(**scan, output="v.h5", slices=100, denoise=False, beta_delta=0.02)
    assert rms(found - (whole := unfringe.open("v.h5").frames[0])) < 0.05 * rms(whole)


def test_an_earlier_sweep_saves_the_retrieval(raw, retrieved):
    first = unfringe.sweep(raw, **ICT)
    retrieved.clear()
    again = unfringe.sweep(raw, slice=30, vary={"filter": ["ramp", "hann"]}, earlier=first, **ICT)
    assert not retrieved and first.axes[0] == pytest.approx(73.3, abs=0.2)
    assert rms(np.diff(again.slices[1])) < 0.7 * rms(np.diff(again.slices[0]))


def test_the_output_of_scan_needs_no_retrieval(cli, refused, raw):
    unfringe.scan(raw, "p.nx", **ICT)
    said = cli("sweep p.nx -o s.png --slice 28 --vary rings=no,yes").out.splitlines()
    assert said[-1] == "unfringe tomo p.nx -o volume.tif --rings"
    cli("tomo p.nx -o v.h5 --slices 28")
    (found,), expected = unfringe.sweep("p.nx", slice=28).slices, unfringe.open("v.h5").frames[0]
    assert rms(found - expected) < 0.05 * rms(expected)
    assert "Give the raw scan" in refused("sweep p.nx -o s.png --vary beta-delta=0.1,0.2")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--vary axsi=1,2", "Did you mean --axis"),
        ("--vary axis=1,x", "Give values such as"),
        ("--vary axis", "Give values such as"),
        ("--vary axis=1:9:0", "Give values such as"),
        ("--vary axis=0:1e9:1", "Give up to 64"),
        ("--vary axis=70,200", "outside the views"),
        ("--vary axis=1 --vary tilt=1 --vary blur=1", "one or two"),
        ("--vary bin=1,2", "cannot be varied"),
        ("--slice 48", "not among the 48"),
        ("--slices 4", "as --slice."),
    ],
)
def test_bad_input_is_refused(refused, raw, flags, words):
    assert words in refused("sweep raw.nx -o s.png --method ict --beta-delta 0.012", flags)
