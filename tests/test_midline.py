"""The surface that divides left from right."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bids_unet.image._geometry import Grid
from bids_unet.inference.steps._midline import sides_by_midline

POINTS = Grid.centred(np.zeros(3), (32, 40, 30), 1.0).points().reshape(-1, 3)


@given(st.integers(0, 99), st.floats(-0.9, 0.9))
def test_a_ragged_boundary_near_the_atlas_plane_becomes_that_plane(seed, bias):
    noise = np.random.default_rng(seed).uniform(-1.5, 1.5, len(POINTS))
    sides = sides_by_midline(POINTS, POINTS[:, 0] + noise > bias)
    assert (sides == (POINTS[:, 0] > 0)).all()


@given(st.sampled_from([-8, -6, -4, 4, 6, 8]))
def test_a_midline_that_is_pushed_aside_is_followed(shift):
    on_right = POINTS[:, 0] > shift
    assert (sides_by_midline(POINTS, on_right) == on_right).all()


def test_a_scan_of_one_side_keeps_it():
    points = POINTS + np.float32([40, 0, 0])
    assert sides_by_midline(points, np.ones(len(points), bool)).all()
