"""What a call comes to: its findings, each check's result, and its figures."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import Warned, unmarked
from .._findings import Finding
from .._io.writing import check_summary, write_report
from .._plan.outputs import Command, Output
from .._records.encoding import plain
from .._records.values import ScanRecord, VolumeRecord
from .._tomo.diagnosis import OF_THE_RESIDUAL
from .._version import __version__
from .flags import command_line, in_flags
from .views import Tally, findings_of


class Check(NamedTuple):
    claim: str  # what passing it means
    codes: tuple[str, ...]  # how the findings that fail it begin


OF_SCANS = {
    "beam": Check("The beam's level is known", ("beam.", "absorbs", "no-flat")),
    "registration": Check("The distances lie on each other", ("not-registered",)),
    "focus": Check("The fringes fit the Fresnel numbers", ("out-of-focus", "views.out-of-focus")),
    "retrieval": Check(
        "Each view's phase explains its holograms",
        ("views.failed", "views.unconverged", "views.cut", "views.misfit", "suspect-views"),
    ),
}
OF_VOLUMES = {
    "sample": Check("The views show a sample", ("no-sample",)),
    "angles": Check("The angles cover the slices", ("missing-angles", "closed-range")),
    "rotation": Check("The sample kept turning", ("rotation-stalled",)),
    "axis": Check(
        "Opposite views mirror each other about the axis", ("wrong-axis", "axis-not", "sinograms")
    ),
    "position": Check("The sample kept its place", ("sample-moved", "views-not-aligned")),
    "shape": Check("The sample kept its shape", ("sample-changed",)),
    "agreement": Check("No views contradict the others", ("views-disagree", "joint.left-out")),
    "material": Check("The edges fit β/δ", ("wrong-material", "wrong-inclusion")),
    "level": Check("The views have the right sign, and one level", ("wrong-sign", "offsets")),
    "cone": Check("The slices follow the cone beam's rays", ("cone-beam",)),
}
CHECKS = OF_SCANS | OF_VOLUMES


class Verdict(NamedTuple):
    scan: ScanRecord | None
    volume: VolumeRecord | None
    findings: list[Finding]

    @classmethod
    def of(
        cls, scan: ScanRecord | None, volume: VolumeRecord | None, findings: Sequence[Finding]
    ) -> "Verdict":
        """`findings` are those of this call. The records have those of earlier ones."""
        stored = scan.findings + findings_of(scan, scan.findings) if scan else []
        if volume and volume.findings:  # which say why its slices are marked
            stored += volume.findings
            findings = [one for one in findings if one.code != "marked"]
        return cls(scan, volume, list({one.text: one for one in [*stored, *findings]}.values()))

    @property
    def checks(self) -> dict[str, str]:
        """Each is "passed", "failed" or "not possible"."""
        scan, volume = self.scan, self.volume
        possible = set(volume.plan.checked if volume else ())
        if scan:
            possible |= {"beam", "retrieval"} | ({"focus"} if scan.shows_focus else set())
            if len(scan.fresnel_numbers) > 1 and scan.settings.get("align") is not False:
                possible.add("registration")
        names = [*(OF_SCANS if scan else ()), *(OF_VOLUMES if volume else ())]
        failed = {n for n in names for x in self.findings if x.code.startswith(CHECKS[n].codes)}
        if failed.intersection([*OF_THE_RESIDUAL, "angles", "cone"]):
            possible.difference_update(OF_THE_RESIDUAL[0 if "sample" in failed else 1 :])
        results = dict.fromkeys(possible, "passed") | dict.fromkeys(failed, "failed")
        return {name: results.get(name, "not possible") for name in names}

    @property
    def has_failed(self) -> bool:
        return "failed" in self.checks.values()

    @property
    def public(self) -> dict[str, Any]:
        """The fields of a Python report."""
        found = tuple({"code": one.code, "text": unmarked(one.text)} for one in self.findings)
        return {"findings": found, "checks": self.checks}

    def conclude(self, output: Output, command: Command, resolution: float | None = None) -> None:
        """Write any summary, and then fail a strict call that has a finding."""
        if output.summary is not None:
            check_summary(output.summary)  # the output itself may have taken that name
            summary = plain(self._summary(command, resolution))
            write_report(output.summary, json.dumps(summary, indent=1, allow_nan=False) + "\n")
        if output.strict and self.findings:
            codes = ", ".join(dict.fromkeys(one.code for one in self.findings))
            raise Warned(
                f"{output.name} is written, but has warnings ({codes}). Heed them, or leave out "
                "`strict`."
            )

    def _summary(self, command: Command, resolution: float | None) -> dict[str, Any]:
        summary: dict[str, Any] = {"software": "unfringe", "kind": "summary", "format_version": 1}
        summary |= {"version": __version__, "output": command.output}
        summary["command"] = command_line(command)
        summary["findings"] = [{"code": x.code, "text": in_flags(x.text)} for x in self.findings]
        summary["checks"] = self.checks
        if scan := self.scan:
            views, *marked, misfit = Tally.of(scan)
            summary["scan"] = {
                "views": len(views),
                **dict(zip(Tally._fields[1:], marked, strict=False)),
                "method": scan.method,
                "fresnel_numbers": scan.fresnel_numbers,
                "beta_delta": scan.beta_delta,
                "misfit": misfit if np.isfinite(misfit) else None,
                "noise": typical_noise(scan),
            }
        if volume := self.volume:
            names = (
                "quantity",
                "relative",
                "reference",
                "broad_error",
                "axis",
                "tilt",
                "denoise",
                "place",
                "steps",
            )
            summary["volume"] = {name: getattr(volume, name) for name in names} | {
                "slices": len(volume.indices),
                "views": len(volume.views),
                "voxel_size": volume.pixel,
                "resolution": None if self.has_failed else resolution,
                "worst_residual": max(volume.plan.residuals or [], default=None),
            }
        return summary


def typical_noise(scan: ScanRecord) -> float | None:
    known = [row.noise for row in scan.frames if np.isfinite(row.noise)]
    return float(np.median(known)) if known else None
