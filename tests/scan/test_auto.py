"""`method="auto"` takes a linear method only where that is as good."""

from pathlib import Path

import numpy as np
import pytest
from helpers import balls, holograms_of, noisy, rms
from scipy.ndimage import gaussian_filter

import unfringe

SHAPE, COUNT = (128, 128), 9


def weak():
    noise = np.random.default_rng(0).normal(size=(COUNT, *SHAPE))
    return 0.06 * gaussian_filter(noise, (0, 1.5, 1.5), mode="wrap")


def views_of(phases, fresnel, ratio=0.0, photons=2000):
    return noisy(np.array([holograms_of(p, [fresnel], -ratio * p, 32)[0] for p in phases]), photons)


def test_weak_tissue_gets_the_ctf_and_a_strong_view_among_it_nltikh(cli):
    phases = weak()
    phases[2] = balls(SHAPE, 1, peak=-2.5, radius=12)
    np.save("h.npy", views_of(phases, 0.01))
    said = cli("scan h.npy -o auto.nx --fresnel 0.01 --method auto --no-decay").out
    assert "--method ctf gives as good" in said and "1 view(s) did not fit" in said
    cli("scan h.npy -o ctf.nx --fresnel 0.01 --method ctf --no-decay")
    cli("scan h.npy -o nltikh.nx --fresnel 0.01 --no-decay")
    auto, ctf, nltikh = (unfringe.open(f"{name}.nx") for name in ("auto", "ctf", "nltikh"))
    assert auto.record["frames"]["fallback"] == [k == 2 for k in range(COUNT)]
    for k, view in enumerate(auto.frames):
        np.testing.assert_array_equal(view, (nltikh if k == 2 else ctf).frames[k])

    def interrupt(done, _):
        if done == 1:
            raise KeyboardInterrupt

    given = {"method": "auto", "decay": False, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        unfringe.scan("h.npy", "again.nx", 0.01, progress=interrupt, **given)
    unfringe.scan("h.npy", "again.nx", 0.01, **given)
    np.testing.assert_array_equal(unfringe.open("again.nx").frames, auto.frames)


@pytest.mark.parametrize(
    ("peak", "fresnel", "ratio", "expected"),
    [(-0.8, 0.01, 0.0, "nltikh"), (-3, 0.6, 0.03, "paganin")],
)
def test_the_choice_costs_no_accuracy(cli, peak, fresnel, ratio, expected):
    phases = np.array([balls(SHAPE, k, peak=peak, radius=18) for k in range(COUNT)])
    views, errors = views_of(phases, fresnel, ratio), {}
    for method in "auto", "nltikh":
        unfringe.scan(views, method, fresnel, method=method, beta_delta=ratio, phase_max=0)
        errors[method] = rms(unfringe.open(method).frames[:] - phases)
    assert unfringe.open("auto").record["method"] == expected
    assert errors["auto"] < 1.2 * errors["nltikh"]


def test_settings_that_only_nltikh_has_keep_it(cli):
    unfringe.scan(views_of(weak(), 0.01), "p.nx", 0.01, method="auto", tv=0.01, decay=False)
    assert unfringe.open("p.nx").record["method"] == "nltikh"


def test_a_plate_is_tried_from_more_than_its_face(cli):
    """In a full turn, the first, the middle and the last view all show that."""
    depth = abs(np.sin(np.linspace(0, 2 * np.pi, COUNT)))[:, None, None]
    phases = weak() + depth * balls(SHAPE, 0, peak=-0.8, radius=18)
    unfringe.scan(views_of(phases, 0.01), "p.nx", 0.01, method="auto", decay=False)
    assert unfringe.open("p.nx").record["method"] == "nltikh"


def test_it_keeps_views_that_nltikh_has_made(cli):
    np.save("h.npy", views_of(weak(), 0.01))
    cli("scan h.npy -o p.nx --fresnel 0.01 --no-decay")
    before = Path("p.nx").read_bytes()
    cli("scan h.npy -o p.nx --fresnel 0.01 --no-decay --method auto")
    assert Path("p.nx").read_bytes() == before
