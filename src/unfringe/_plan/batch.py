"""What is given to `batch`: its samples as they are now, each with the plan of its run."""

import contextlib
import fnmatch
import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError, marked
from .._io.discovery import find_scans
from .._io.guard import linked_from
from .._io.handles import file_state
from .._io.opening import matches_of
from .._options.declarations import BatchOptions, SampleRunOptions
from .._options.option import Settings, declared
from .._typing import PathLike
from .inputs import named_files, timeout_of
from .outputs import Output
from .run import RunPlan, overridden, spelt

_OF_THE_BATCH = "strict", "overwrite", "workers"


@dataclass(frozen=True)
class Sample:
    name: str
    inputs: list[str]
    options: dict[str, Any]
    format: str
    lack: str = ""  # why it cannot be run yet

    def files(self) -> list[Path]:
        files = set(named_files(self.options, self.inputs))
        return sorted(files.union(linked_from(files)))

    def state(self) -> str:
        """A digest of its settings, and of its files' names, sizes and times of change."""
        settings = {k: x for k, x in self.options.items() if k not in _OF_THE_BATCH}
        with contextlib.suppress(InputError, OSError):  # its run will say what is wrong
            settings["files"] = list(map(file_state, self.files()))
        return hashlib.sha256(spelt([self.inputs, self.format, settings]).encode()).hexdigest()[:16]


class BatchPlan:
    def __init__(
        self, inputs: Any, output: PathLike, samples: Any, options: Any, client: object
    ) -> None:
        self._settings = settings = Settings(BatchOptions, options)
        self._specs, self.output = _paths(inputs, "inputs"), Output.of(output, settings, client)
        own = declared(SampleRunOptions).keys() - {"strict"}
        self._common = {key: value for key, value in settings.given.items() if key in own}
        self._samples = _checked(samples)
        self.patience = timeout_of(settings)  # if new scans are awaited
        for path in (Path(spec).expanduser() for spec in self._specs):
            if not (settings["follow"] or matches_of(path)):
                raise InputError(f"There is no scan in {path}. Check the path.")
            if path.resolve() == self.output.path:
                raise InputError(f"{path} cannot hold the scans and the volumes. Give two folders.")
        if not (self._specs or any("inputs" in own for own in self._samples.values())):
            raise InputError("No input was given. Name a folder or a quoted pattern of scans.")

    def samples(self) -> list[Sample]:
        """Those that the `samples` name with their inputs, and then all other scans."""
        groups = {name: own["inputs"] for name, own in self._samples.items() if "inputs" in own}
        taken = {self.output.path}
        for own in (self._common, *self._samples.values()):
            with contextlib.suppress(InputError, OSError):
                taken |= {file.resolve() for file in named_files(own, own.get("inputs", ()))}
            taken |= {Path(spec).expanduser().resolve() for spec in own.get("inputs", ())}
        found = [(name, inputs, "") for name, inputs in groups.items()]
        for name, inputs, lack in self._grouped(find_scans(self._specs, taken)):
            if name in groups:
                raise InputError(f"Both {inputs[0]} and a sample are named {name}. Rename that.")
            found.append((name, inputs, lack))
        kind = self._settings["format"]
        return [Sample(name, x, self._options(name), kind, lack) for name, x, lack in found]

    def unused(self, samples: list[Sample]) -> list[str]:
        """The keys of `samples` that fit none of these."""
        return [key for key in self._samples if not any(_fits(x.name, key) for x in samples)]

    def nothing_found(self) -> InputError:
        return InputError(f"There is no scan in {', '.join(self._specs)}. Check the path.")

    def run_of(self, sample: Sample, overwrite: bool) -> RunPlan:
        if sample.lack:
            raise InputError(sample.lack)
        stem, kind = Path(self.output.name, sample.name), sample.format
        files = {"phase": f"{stem}_phase.nx", "report": f"{stem}_report.html"}
        options = sample.options | files | {"summary": f"{stem}.json", "overwrite": overwrite}
        volume = f"{stem}_slices" if kind == "folder" else f"{stem}.{kind}"
        return RunPlan(sample.inputs, volume, options, self.output.client, has_default_phase=True)

    def _options(self, name: str) -> dict[str, Any]:
        """Patterns hold in their order, and a sample's own name last."""
        options = self._common
        for key in sorted(self._samples, key=lambda key: key == name):
            if _fits(name, key):
                options = overridden(options, self._samples[key])
        return {key: value for key, value in options.items() if key != "inputs"}

    def _grouped(self, scans: dict[str, Path]) -> Iterator[tuple[str, list[str], str]]:
        """Scans whose names differ only in the `distances`. A name with none stands alone."""
        marks, groups = self._settings["distances"] or [], dict[str, dict[str, str]]()
        for name, path in scans.items():
            mark = max((x for x in marks if x in name), key=len, default="")
            before, _, after = name.rpartition(mark) if mark else (name, "", "")
            groups.setdefault(before + after or "sample", {})[mark] = os.fspath(path)
        for name, paths in groups.items():
            lack = ""
            if "" in paths and len(paths) > 1:
                lack = f"{paths['']} has the name of a group of distances. Rename it."
            elif "" not in paths and (missing := [x for x in marks if x not in paths]):
                lack = f"There is no scan for the distance(s) {', '.join(missing)}. Add that."
            yield name, [paths[x] for x in ("", *marks) if x in paths], lack


def _fits(name: str, key: str) -> bool:
    return name == key or fnmatch.fnmatchcase(name, key)


def _paths(value: Any, name: str) -> list[str]:
    items = list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f"`{name}` is {value!r}. Give files, folders or patterns.")
    return list(map(os.fspath, items))


def _checked(samples: Any) -> dict[str, dict[str, Any]]:
    """A mistake in any is refused before the first one is run."""
    if not isinstance(samples := samples or {}, Mapping) or not all(
        isinstance(name, str) and isinstance(own, Mapping) for name, own in samples.items()
    ):
        raise InputError("`samples` needs a table for each name, as under [samples.NAME] in TOML.")
    checked = {name: dict(own) for name, own in samples.items()}
    for name, own in checked.items():
        try:
            if "inputs" in own:
                own["inputs"] = _paths(own["inputs"], "inputs")
                if name[:1] in ("", ".") or set(name) & set("/\\\0"):
                    raise InputError("That is no name for a file. Choose another.")
            if shared := sorted(own.keys() & {"strict", "overwrite", "format"}):
                raise InputError(f"`{shared[0]}` holds for the whole batch. Give it there.")
            Settings(SampleRunOptions, {k: x for k, x in own.items() if k != "inputs"})
        except InputError as error:
            raise InputError(f"In the sample {name}: {marked(error)}") from error
    return checked
