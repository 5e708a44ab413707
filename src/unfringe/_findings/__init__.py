"""Warnings as values. A finding has a code, and `wording.py` has each code's text.

A stage returns its findings with its result, or adds them to the `Findings` of its run. No finding
goes through a global, so runs in one process never see each other's.
"""

import enum
import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from .._errors import unmarked
from .wording import OF_SLICES, WORDING


class Reason(enum.StrEnum):
    """Why one view is doubtful, as outputs record it."""

    BEAM_CHANGED = "beam changed"  # slices leave such a view out
    NO_EMPTY_BEAM = "no empty beam"
    NOT_REGISTERED = "not registered"
    OUT_OF_FOCUS = "out of focus"
    CUT = "support cuts the object"
    MISFIT = "misfit"


@dataclass(frozen=True)
class Finding:
    code: str
    text: str  # with its options marked, as `_errors` describes

    @property
    def reason(self) -> str:
        """What all slices of a volume are marked with on its account, if anything."""
        return self.code.partition(".")[0].replace("-", " ") if self.code in OF_SLICES else ""


def finding(code: str, **values: object) -> Finding:
    return Finding(code, WORDING[code].format(**values))


class Findings(list[Finding]):
    """Those of one run. Each is issued as a `UserWarning` when it first comes, unless
    the run is only a trial."""

    def __init__(self, is_trial: bool = False) -> None:
        self._is_trial = is_trial

    def add(self, code: str, **values: object) -> None:
        self.take([finding(code, **values)])

    def take(self, findings: Iterable[Finding]) -> None:
        for one in findings:
            if one not in self:
                self.append(one)
                if not self._is_trial:
                    _warn(one)

    def has(self, code: str) -> bool:
        return any(one.code == code for one in self)

    @property
    def reasons(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.reason for one in self if one.reason))


def _warn(one: Finding) -> None:
    """The warning points at the first caller outside this package."""
    package, level, frame = str(Path(__file__).parents[1]), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warning = UserWarning(unmarked(one.text))
    vars(warning)["_marked"] = one.text
    warnings.warn(warning, stacklevel=level)
