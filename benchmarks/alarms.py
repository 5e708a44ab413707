"""The warnings as a classifier: false alarms on clean scans, and misses on spoilt ones."""

import dataclasses
import os
import warnings
from typing import NamedTuple

import numpy as np
import specimens
from harness import table
from specimens import between

import unfringe

SHAPE, ANGLES, DRAWS = (64, 112), np.arange(0, 180, 2.5), int(os.environ.get("BENCH_DRAWS", "114"))
METHODS = ("nltikh", "ctf", "nltikh", "paganin", "ict") * 3 + ("nltikh", "nltikh", "ap", "raar")
MOTIONS = ("stall", "jump", "drift", "jitter", "shape")
FAULTS = ("focus", "material", "axis", "beam", *MOTIONS)


class Outcome(NamedTuple):
    error: float
    warnings: list[str]


class Draw:
    """A scan of a kind that its method is meant for."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.method, self.wide = METHODS[seed % len(METHODS)], bool(rng.integers(2))
        self.short = self.method == "paganin" or (self.method != "raar" and bool(rng.integers(2)))
        first = between(rng, 0.15, 1) if self.short else between(rng, 0.008, 0.04)
        self.fresnel = first * np.array([1, 0.85, 0.6])[: 1 if self.short else rng.choice([1, 3])]
        self.ratio = between(rng, 0.004, 0.04) if self.short else between(rng, 0.001, 0.03)
        # Strong enough to show at that distance, and weak enough for the method.
        phase = np.sqrt(first) * between(rng, 0.03, 0.1 if self.method == "nltikh" else 0.05)
        if self.method == "ctf":  # which also needs a weak absorption
            self.ratio = min(self.ratio, 2e-4 / phase)
        radius = SHAPE[1] * (rng.uniform(0.7, 0.9) if self.wide else rng.uniform(0.25, 0.42))
        contrast = rng.uniform(0.3, 1)
        specimen = specimens.grainy_rod(rng, SHAPE, radius, phase, self.ratio, contrast)
        self.truth, self.photons = specimen.volume(), between(rng, 2e3, 4e4)
        self.specimen = specimen
        self.holograms = specimen.holograms(self.fresnel, ANGLES)

    def scan(self, path, focus=1.0, material=1.0, beam=1.0, holograms=None):
        holograms = self.holograms if holograms is None else holograms
        unfringe.scan(
            **specimens.recorded(np.random.default_rng(0), holograms, self.photons, beam),
            output=path,
            fresnel_numbers=specimens.geometry(focus * self.fresnel),
            angles=ANGLES,
            method=self.method,
            beta_delta=material * self.ratio,
            phase_max=0,
            overwrite=True,
        )

    def fault(self, kind):
        rng = self.rng
        sign = rng.choice([-1, 1])
        if kind == "beam":
            change, time = rng.uniform(0.03, 0.3), np.linspace(0, 1, len(ANGLES))[:, None, None]
            across = np.linspace(-1, 1, SHAPE[1])
            ways = 1, time, time > rng.uniform(0.2, 0.8), rng.random(time.shape), time * across
            return 1 - change * ways[rng.integers(len(ways))]
        if kind == "axis":
            return (SHAPE[1] - 1) / 2 + sign * between(rng, 1, 8)
        return between(rng, *{"focus": (1.05, 2), "material": (1.5, 10)}[kind]) ** sign

    def moved(self, kind):
        """The holograms of a sample that does not simply turn."""
        rng, rod, time = self.rng, self.specimen, np.arange(len(ANGLES)) / len(ANGLES)
        when, size, way = rng.uniform(0.15, 0.85), between(rng, 1, 6), rng.normal(size=2)
        if kind == "stall":
            return self.holograms[:, np.minimum(range(len(ANGLES)), int(when * len(ANGLES)))]
        if kind == "shape":
            scales = 1 - size / min(rod.radius, SHAPE[1] / 2) * (time - 0.5)
            rods = (
                dataclasses.replace(rod, radius=s * rod.radius, balls=s * rod.balls) for s in scales
            )
            views = (x.holograms(self.fresnel, [a]) for x, a in zip(rods, ANGLES, strict=True))
            return np.concatenate(list(views), axis=1)
        course = {"jump": time > when, "drift": time - 0.5, "jitter": rng.normal(0, 0.4, len(time))}
        moves = np.outer(course[kind], size * way / np.linalg.norm(way))
        return rod.holograms(self.fresnel, ANGLES, moves)

    def outcome(self, folder, kind=None):
        fault = {kind: self.fault(kind)} if kind and kind not in MOTIONS else {}
        fault |= {"holograms": self.moved(kind)} if kind in MOTIONS else {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                axis = fault.pop("axis", None)
                self.scan(folder / "phase.nx", **fault)
                unfringe.tomo(folder / "phase.nx", folder / "slices.h5", axis=axis, overwrite=True)
            except unfringe.InputError as error:
                return Outcome(np.inf, [str(error)])
        with unfringe.open(folder / "slices.h5") as slices:
            error = specimens.error(slices.frames[:], self.truth, self.wide)
        return Outcome(error, [str(warning.message) for warning in caught])


def alarms(case, folder):
    groups, spoilt = {}, {kind: [] for kind in FAULTS}
    for seed in range(DRAWS):
        draw = Draw(seed)
        clean = draw.outcome(folder)
        sample, distance = "wide" if draw.wide else "narrow", "short" if draw.short else "long"
        for name in ("all", f"{sample}, {distance} distance", draw.method):
            groups.setdefault(name, []).append(clean)
        for kind in FAULTS[seed % 4 :: 4]:
            if (outcome := draw.outcome(folder, kind)).error > 1.5 * clean.error:
                spoilt[kind].append(bool(outcome.warnings))
    rows = (
        [name, len(found), sum(bool(x.warnings) for x in found), np.median([x[0] for x in found])]
        for name, found in sorted(groups.items())
    )
    table("Clean scans", ["Scans", "Number", "With a warning", "Median error"], rows)
    spoilt["all"] = [x for found in spoilt.values() for x in found]
    rows = ([kind, len(found), len(found) - sum(found)] for kind, found in spoilt.items())
    table("Spoilt scans", ["Fault", "Error raised by half", "Without a warning"], rows)
