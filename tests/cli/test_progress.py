import itertools

import pytest

from unfringe._cli.terminal import Estimate


@pytest.mark.parametrize("step", [1, 8])
def test_no_estimate_of_the_time_left_is_wild(step):
    """The first result also waits 20 s for the set-up, and each one after it takes 1 s."""
    now, total = 0.0, 400
    estimate, estimates = Estimate(lambda: now), {}
    for done in range(40, total + 1, step):
        now = (done - 40) + 20 * (done > 40)
        estimates[done] = estimate.update(done, total)
    shown = {done: left for done, left in estimates.items() if left is not None}
    assert min(shown) <= 40 + 4 * step
    assert shown == pytest.approx({done: total - done for done in shown})


def estimates_for(seconds):
    """The time left and its estimate after each view, given how long each took to come."""
    now, times = 0.0, list(itertools.accumulate(seconds))
    estimate = Estimate(lambda: now)
    estimate.update(0, len(times))
    for done, now in enumerate(times, 1):
        if (left := estimate.update(done, len(times))) is not None:
            yield done, left / (times[-1] - now)


@pytest.mark.parametrize(
    "seconds",
    [
        [30, 0.5, 0.5, 25, 0.5, 20] + [0.5] * 175,
        [5, 0.2, 0.2, 0.2, 0.2, 18] + [0.2] * 175,
        [20] + [0.01, 0.01, 0.01, 4] * 45,
    ],
    ids=["two workers start late", "processes take over", "four workers in step"],
)
def test_the_start_of_workers_does_not_count(seconds):
    ratios = dict(estimates_for(seconds))
    assert min(ratios) < 40
    assert all(0.5 < ratio < 2 for done, ratio in ratios.items() if done < 170)


def test_the_estimate_follows_the_recent_pace():
    assert dict(estimates_for([10] * 20 + [1] * 160))[45] == pytest.approx(1)
