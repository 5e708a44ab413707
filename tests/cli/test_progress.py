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
