"""The one place that knows what earlier releases stored. Fields with a default need no entry."""

from collections.abc import Sequence
from typing import Any

from .._findings import Reason

Json = dict[str, Any]


def migrated(stored: Json) -> Json:
    """The record of any release, as this one would have written it."""
    # Up to 0.3, warnings had no code.
    findings = [{"code": "uncoded", "text": text} for text in stored.get("warnings", [])]
    added: Json = {"findings": findings}
    if "method" in stored:  # a view or a scan
        added |= {"tv": stored["settings"].get("tv") or 0.0, "source_to_sample": None}
        added |= {"view": None, "reason": Reason.MISFIT.value if stored.get("doubtful") else ""}
    elif "quantity" in stored:
        added |= {"tilt": 0.0, "shifts": [[0.0, 0.0]] * len(stored["views"])}
        # Only the release that made a survey resumes from it, so these values are never used.
        survey = {"holds": "phase", "offsets": [], "scale": 1.0, "reasons": [], "gaps": []}
        survey |= {"has_air": False, "busy_row": None, "displaced": False}
        stored = stored | {"plan": survey | stored.get("plan", {})}
    return added | stored


def migrated_row(stored: Json, indices: Sequence[int] = ()) -> Json:
    """Release 0.1 corrected no beam, and doubted a view only for its misfit. In a journal, a
    failed view had no values, and before 0.3 no row had its number: the first of `indices`."""
    shifts = stored.get("shifts", [[0.0, 0.0]])
    reason = Reason.MISFIT.value if stored.get("doubtful") else ""
    added = {"shifts": shifts, "beam": [1.0] * len(shifts), "reason": reason}
    return added | ({"index": indices[0]} if indices else {}) | stored
