"""For every option: a default equals its explicit value, and the report's command repeats it."""

import inspect
import shlex

import numpy as np
import pytest
import scans

import unfringe
from unfringe._cli.commands import app
from unfringe._options.declarations import RunOptions, ScanOptions, TomoOptions
from unfringe._options.option import Settings, declared
from unfringe._plan.outputs import Command
from unfringe._records.encoding import plain
from unfringe._report.flags import command_line

GROUPS = {"run": RunOptions, "scan": ScanOptions, "tomo": TomoOptions}
EXAMPLES = {
    **dict.fromkeys(["absorption_min", "phase_min", "phase_max", "tilt"], (-1.5, 0, None)),
    **dict.fromkeys(["axis", "tv", "tol", "blur"], (0.5, 0)),
    **dict.fromkeys(["bin", "eigen_flats", "max_iter", "margin", "passes"], (2,)),
    "views_per_volume": (3,),
    "quantity": ("electron-density",),
    "joint_weight": (0.5, None),
    **dict.fromkeys(["alpha", "alpha_absorption", "range"], ((1e-3, 0.1),)),
    "beta_delta": (0.0, 0.01, None),
    "fresnel": ([[0.01, 0.02], [0.03, 0.03]],),
    "denoise": (0.5, True, False, None, "auto"),
    "inclusion": ("W", (1e-5, 0.05)),
    "bits": (16, 32),
    "method": ("ctf", "nltikh", "auto"),
    "solver": ("paper",),
    "filter": ("hann",),
    "cone": ("off",),
    "dtype": (np.float64,),
    "angle_unit": ("rad",),
    "projections": ("intensity",),
}


def examples(command):
    """All options but those that change no result."""
    return {
        name: (True, False, None) if kind in (bool, bool | None) else EXAMPLES.get(name, ["a text"])
        for name, (kind, _) in declared(GROUPS[command]).items()
        if name not in ("overwrite", "workers")
    }


def meaning(settings, name):
    """Without the differences between a number and a list of one, or between two ways to say no."""
    value = settings[name]
    value = {"absorption_min": -np.inf, "denoise": 0}.get(name) if value is None else value
    return np.ravel(plain(value)).tolist()


@pytest.mark.parametrize("command", GROUPS)
def test_the_command_says_what_the_call_said(command):
    cases = examples(command)
    for k in range(max(map(len, cases.values()))):
        called = Settings(GROUPS[command], {name: x[k % len(x)] for name, x in cases.items()})
        words = shlex.split(command_line(Command.of(command, ["in"], "out", called)))
        flags = app.parse_args(words[1:], exit_on_error=False)[1].kwargs
        repeated = Settings(GROUPS[command], {n: x for n, x in flags.items() if n != "output"})
        for name in cases.keys() - ({"timeout"} if not called.get("follow") else set()):
            assert meaning(repeated, name) == meaning(called, name), name


@pytest.mark.parametrize("group", GROUPS.values())
def test_none_for_a_switch_is_its_default(group):
    for name, (kind, option) in declared(group).items():
        if kind in (bool, bool | None):
            assert Settings(group, {name: None})[name] is option.default


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


@pytest.mark.filterwarnings("ignore")
def test_giving_every_default_changes_nothing(cli):
    """Defaults have most to decide for a displaced sample that absorbs, in a dimmed beam."""
    angles, rng = np.arange(0, 180, 7.5), np.random.default_rng(0)
    moves = rng.integers(-4, 5, (len(angles), 2))
    views = [
        np.roll(x, move, (0, 1)) for x, move in zip(scans.holograms(angles), moves, strict=True)
    ]
    scans.write_raw("raw.nx", scans.counts(0.9 * np.array(views)), angles)
    given = {"shifts": moves[:, ::-1]}

    def both(function, *arguments, **options):
        for more in ({}, defaults_of(function)):
            names = [x.replace("#", str(len(more))) for x in arguments]
            result = function(*names, **more | options)
            yield unfringe.open(result.output).frames[:] if len(names) > 1 else result[3]

    np.testing.assert_array_equal(*both(unfringe.prepare, "raw.nx", **given))
    sample = {"method": "ict", "material": "SiO2"}
    np.testing.assert_array_equal(*both(unfringe.scan, "raw.nx", "p#.nx", **sample | given))
    assert "displaced" in unfringe.open("p0.nx").record
    np.testing.assert_array_equal(*both(unfringe.tomo, "p0.nx", "v#.h5", slices=24, axis=73.3))
