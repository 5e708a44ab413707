"""Opening a scan's stream. Only here is the choice made between a finished and a followed one."""

import math

from .._errors import InputError
from .._findings import Findings
from .._io.handles import Handles
from .._io.inputs import announce
from .._plan.inputs import ScanPlan
from .._plan.moves import are_apart
from .._records.values import Followed, ScanRecord
from .._run.references import count_of, names_so_far
from .._run.stream import LiveStream, Stream
from .pipeline import SAMPLES

SAMPLE_WAIT = 1.0  # seconds that a followed scan's first view waits for others to choose with


def open_stream(
    plan: ScanPlan, handles: Handles, earlier: ScanRecord | None, done: int, findings: Findings
) -> Stream:
    """The first `done` views were whole when the `earlier` work was done."""
    if plan.timeout is not None:
        return _FollowedStream(plan, plan.timeout, handles, earlier, done, findings)
    sources = plan.open(handles, True, findings)
    return Stream(sources, plan.views(len(sources[0].frames)))


class _FollowedStream(LiveStream):
    """It is made once its first views have come."""

    start: Followed

    def __init__(
        self,
        plan: ScanPlan,
        timeout: float,
        handles: Handles,
        earlier: ScanRecord | None,
        done: int,
        findings: Findings,
    ) -> None:
        self._angles = angles = plan.angles
        listed = None if angles.listed is None else len(angles.listed)
        of_angles = listed, bool(angles.span), angles.check_so_far
        super().__init__(plan.inputs, handles, timeout, plan.views_to_come(), *of_angles, findings)
        start = earlier and (earlier.followed or Followed(earlier.identity["inputs"][0], []))
        self.wait_for(SAMPLES, SAMPLE_WAIT, max(start.views if start else 0, done))
        if plan.has_shifts or are_apart(self.so_far()):
            self.wait_for(SAMPLES, math.inf, 0)  # which show how the record is to be read
        announce(self.so_far(), findings)
        if start and len(start.references) == len(self.sources):
            self.start = start
        else:
            views = start.views if start else min(self.count, SAMPLES)
            self.start = Followed(views, names_so_far(self.sources))

    def conclude(self) -> None:
        super().conclude()
        if not self.views:
            raise InputError("None of the `views` came. Choose others.")
        self._angles.announce(self._angles.of_views(self.so_far(), self.length), self._findings)
        if count_of(names_so_far(self.sources)) > count_of(self.start.references):
            self._findings.add("follow.later-flats")
