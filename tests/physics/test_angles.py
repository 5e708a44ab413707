"""Nothing that is asked of a scan's angles depends on where they wrap."""

import numpy as np
import pytest
import scans
from hypothesis import given
from hypothesis import strategies as st

import unfringe
from unfringe._physics.angles import Angles


@given(st.integers(-720, 720), st.sampled_from([10, 180, 270]), st.sampled_from([1, -1]))
def test_wrapped_angles_are_the_same_scan(start, span, sense):
    steps = sense * np.arange(40) * span / 40
    wrapped = Angles((start + steps) % 360)
    assert (wrapped.span, wrapped.step) == pytest.approx((span, span / 40))
    assert wrapped.travel == pytest.approx(steps[-1])
    assert wrapped.order.tolist() == list(range(40))[::sense]
    np.testing.assert_allclose(wrapped.weights(360), Angles(steps).weights(360), atol=1e-6)


def test_a_sample_that_rocks_about_zero_is_no_fixed_pattern():
    rng = np.random.default_rng(0)
    views = rng.normal(1 + 0.01 * rng.normal(size=(64, 64)), 0.002, (40, 64, 64))
    with unfringe.prepare(views, 0.02, angles=np.linspace(-5, 5, 40) % 360) as prepared:
        np.testing.assert_allclose(prepared[0][0], views[0], atol=0.002)


def test_a_repeated_last_view_is_seen_across_the_wrap():
    views = scans.phases(270 + np.linspace(0, 180, 30))
    with pytest.warns(UserWarning, match="repeats the first.*270:450deg:closed"):
        unfringe.reconstruct(views, (270 + np.arange(30) * 6) % 360, axis=73.3, slices=24)
