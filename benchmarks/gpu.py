"""The retrieval on a GPU beside the CPU's result. It fails if that is better, or without a GPU."""

import argparse
import functools
import sys
import warnings
from pathlib import Path

import numpy as np
from against_peer import CASES
from harness import rms, spheres, table, timed

import unfringe
from unfringe._engines.devices import choose_engine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "engines"))
import agreement

# Of an operation's largest value, as in the engines' tests; and of the CPU's own error.
MOST_ROUNDING, MOST_ERROR = 2e-5, 1.1


def operations(engine):
    for name in agreement.MODELS:
        worst = float(np.max(list(agreement.errors(engine, (80, 96), (73, 85), name).values())))
        yield [name, worst, worst < MOST_ROUNDING]


def retrievals(device, size):
    case = spheres(size)
    for name, (count, options) in CASES.items():
        holograms, fresnel, found = case["holograms"][:count], case["fresnelNumbers"][:count], []
        for own in device, "cpu":
            retriever = unfringe.Retriever(holograms.shape, fresnel, device=own, **options)
            retriever(holograms)
            found.append(timed(functools.partial(retriever, holograms), 3))
        times, (ours, cpu) = [x[0] for x in found], (x[1].phase for x in found)
        errors = [rms(phase - case["phase"]) for phase in (ours, cpu)]
        yield [name, *times, *errors, rms(ours - cpu), errors[0] < MOST_ERROR * errors[1]]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="torch:cpu tries this script itself")
    parser.add_argument("--size", type=int, default=2048)
    given = parser.parse_args(arguments)
    try:
        engine = choose_engine(given.device, "float32", (80, 96))
    except unfringe.InputError as error:
        return f"There is no GPU to check. {error}"
    with engine.context():
        rows = list(operations(engine))
    table(f"Operations on {given.device}", ["Model", "Error against float64", "Passed"], rows)
    with warnings.catch_warnings(action="ignore"):  # the CTF rightly doubts this strong object
        more = list(retrievals(given.device, given.size))
    header = ["Method", "Time (s)", "CPU", "Error (rad)", "CPU", "Difference (rad)", "Passed"]
    table(f"The spheres at {given.size}² on {given.device}", header, more)
    return None if all(row[-1] for row in rows + more) else "The device fails. See the tables."


if __name__ == "__main__":
    sys.exit(main())
