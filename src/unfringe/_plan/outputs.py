"""Where a scan or a volume is written, who does the work, and the command that repeats it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._findings import Findings
from .._io.guard import check_target
from .._io.writers.layouts import FILES
from .._io.writing import check_picture, check_report, check_summary
from .._options.option import Settings, declared, described
from .._physics.geometry import Geometry, values_of
from .._records.scaling import Scaling
from .._run.cluster import ClusterPool
from .._run.driver import Pool
from .._run.job import Job
from .._run.local import LocalPool
from .._typing import PathLike
from .angles import GivenAngles


@dataclass(frozen=True)
class Output:
    name: str  # as it was given
    path: Path  # with its links followed
    preview: Path | None
    report: Path | None
    summary: Path | None
    strict: bool
    overwrite: bool
    workers: int | None
    client: object
    bits: int | None
    scaling: Scaling | None  # if its range was given

    @classmethod
    def of(cls, output: PathLike, settings: Settings, client: object) -> "Output":
        given = {"output": output} | {
            name: settings.get(name) for name in ("preview", "report", "summary")
        }
        for name, path in given.items():
            if not isinstance(path, str | os.PathLike) and (path is not None or name == "output"):
                raise InputError(f"`{name}` is {path!r}. Give a path.")
        target = Path(output).expanduser()
        _, preview, report, summary = (
            None if x is None else Path(x).expanduser() for x in given.values()
        )
        if preview is not None:
            check_picture(preview, target)
        if report is not None:
            check_report(report)
        if summary is not None:
            check_summary(summary)
        if client is not None and settings.get("workers") is not None:
            raise InputError("`workers` is for this machine, and `client` has its own. Give one.")
        bits, ends = settings.get("bits"), settings.get("range")
        if ends and not bits:
            raise InputError("`range` is for whole numbers. Add `bits=16`, or leave it out.")
        where = os.fspath(output), Path(os.path.realpath(target)), preview, report, summary
        how = bool(settings.get("strict")), settings["overwrite"], settings.get("workers"), client
        return cls(*where, *how, bits, ends and Scaling.between(bits, *ends))

    @classmethod
    def alone(cls, output: PathLike, group: type, options: Any, client: object = None) -> "Output":
        """For a call whose `options` concern nothing else."""
        return cls.of(output, Settings(group, options), client)

    def numbered(self, step: int) -> "Output":
        """Of a time series' step. The summary and the exit status are the whole series'."""
        name = numbered(self.name, step)
        return replace(
            self,
            name=os.fspath(name),
            path=Path(os.path.realpath(name.expanduser())),
            preview=self.preview and self.preview.with_stem(f"{self.preview.stem}_{step:03}"),
            report=self.report and self.report.with_stem(f"{self.report.stem}_{step:03}"),
            summary=None,
            strict=False,
        )

    def check(self, inputs: set[Path]) -> None:
        """The preview, the report and the summary. The store checks the output."""
        for path in filter(None, (self.preview, self.report, self.summary)):
            check_target(path, inputs)
            if self.path.suffix.lower() == ".zarr" and self.path in path.resolve().parents:
                raise InputError(f"{path} would lie inside {self.path}. Put it beside that.")

    def pool(self, job: Job, tasks: int | None, findings: Findings) -> Pool:
        if self.client is None:
            return LocalPool(job, self.workers, tasks, findings)
        return ClusterPool(job, self.client)


def beside(output: PathLike, ending: str) -> Path:
    """A name with another ending."""
    path = Path(output if Path(output).name not in ("", "..") else os.path.realpath(output))
    is_known = path.suffix.lower() in (*FILES, ".zarr")
    return path.with_name((path.stem.removesuffix(".ome") if is_known else path.name) + ending)


def numbered(output: PathLike, step: int) -> Path:
    ending = Path(output).name[len(beside(output, "").name) :]
    return beside(output, f"_{step:03}{ending}")


class Command(NamedTuple):
    """A call as the command would take it. An array stands there as the words "an array"."""

    name: str
    inputs: list[str]
    output: str
    options: list[tuple[str, Any]]  # one that is repeated stands there for each of its values

    @classmethod
    def of(cls, name: str, inputs: list[str], output: str, settings: Settings) -> "Command":
        options: list[tuple[str, Any]] = []
        for key, value in settings.given.items():
            option = declared(settings.group)[key].option
            is_unused = key == "timeout" and not settings["follow"]
            if key in ("overwrite", "workers") or is_unused or value is option.default is False:
                continue
            if isinstance(value, Geometry):
                options += _lengths(value)
            elif key == "angles" and np.ndim(value) == 1:
                options.append((key, _range(value, settings["angle_unit"])))
            elif option.flag == "repeated" and isinstance(value, list | tuple):
                options += [(key, described(item)) for item in value]
            else:
                options.append((key, described(value)))
        return cls(name, inputs, output, options)


def _range(angles: Any, unit: str | None) -> str:
    degrees = GivenAngles.of(angles, unit).listed
    if degrees is None or len(degrees) < 3 or np.ptp(np.diff(degrees)) > 1e-6:
        return "a file of the angles"
    return f"{degrees[0]:.10g}:{degrees[-1]:.10g}deg:closed"


def _lengths(geometry: Geometry) -> list[tuple[str, list[str]]]:
    found = []
    for name, values in values_of(geometry).items():
        unit, distinct = (
            "keV" if name == "energy" else "m",
            values if np.ptp(values) else values[:1],
        )
        found.append((name, [f"{x:.14g}{unit}" for x in distinct]))
    return found
