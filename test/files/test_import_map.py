"""A ROS map becomes few boxes, in the right places, that leave no blocked cell open."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from scipy import ndimage

from dcs_ros import InputError, simulate
from dcs_ros.importers import Options, convert
from dcs_ros.importers.boxes import cover

FREE, UNKNOWN, WALL = 254, 205, 0


def two_rooms():
    """6 m by 4 m at 0.1 m. A wall comes down from the north, and the south-east corner is unknown."""
    pixels = np.pad(np.full((38, 58), FREE, np.uint8), 1, constant_values=WALL)
    pixels[:25, 29:31] = WALL
    pixels[34:39, 54:59] = UNKNOWN
    return pixels


@pytest.fixture
def mapped(tmp_path):
    def run(pixels, *others, file="lab.pgm", options=None, **keys):
        if pixels is not None:
            Image.fromarray(pixels).save(tmp_path / file)
        keys = {"image": file, "resolution": 0.1, "origin": [-1, -2, 0], "free_thresh": 0.196} | keys
        (tmp_path / "lab.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
        return convert([tmp_path / "lab.yaml", *others], options or Options())

    return run


def footprints(conversion):
    boxes = conversion.scenario.obstacles
    return [
        np.r_[(b.center - b.half_size)[:2], (b.center + b.half_size)[:2]].round(6).tolist() for b in boxes
    ]


def test_the_top_of_the_image_is_north_and_unknown_cells_are_kept_clear_of(mapped):
    wall, corner = [1.9, -0.5, 2.1, 1.9], [4.4, -1.9, 4.9, -1.4]
    assert footprints(mapped(two_rooms())) == [wall, corner]
    assert footprints(mapped(two_rooms(), options=Options(unknown_is_free=True))) == [wall]
    lenient = mapped(two_rooms(), free_thresh=0.25)
    assert footprints(lenient) == [wall]
    assert "is free by this file's free_thresh" in "".join(lenient.notes)


def test_a_map_means_the_same_in_each_image_format_and_mode(mapped, tmp_path):
    pixels, expected = two_rooms(), footprints(mapped(two_rooms()))
    seen = np.where(pixels == WALL, WALL, FREE).astype(np.uint8)
    alpha = np.where(pixels == UNKNOWN, 0, 255).astype(np.uint8)
    raw = np.select([pixels == FREE, pixels == WALL], [0, 100], 255).astype(np.uint8)
    (tmp_path / "plain.pgm").write_text(f"P2\n# by hand\n60 40\n255\n{' '.join(map(str, pixels.flat))}\n")
    for variant in (
        mapped(None, file="plain.pgm"),
        mapped(None, image=r"C:\maps\plain.pgm"),
        mapped(np.dstack([pixels] * 3), file="lab.png"),
        mapped(pixels.astype(np.uint16) * 257, file="deep.png"),
        mapped(255 - pixels, negate=1),
        mapped(np.dstack([seen, alpha]), file="lab.png", mode="Scale"),
        mapped(raw, mode="raw"),
    ):
        assert footprints(variant) == expected


@settings(max_examples=25)
@given(st.sampled_from([np.pi / 2, np.pi, -np.pi / 2]) | st.floats(-4, 4), st.integers(30, 200))
def test_however_a_map_is_turned_no_blocked_point_is_open_to_a_drone(mapped, yaw, max_boxes):
    pixels = two_rooms()
    scenario = mapped(pixels, origin=[-1, -2, yaw], options=Options(max_boxes=max_boxes)).scenario
    cells = np.argwhere(pixels[::-1].T != FREE)
    own = 0.1 * np.vstack(
        [cells + corner for corner in ([0.01, 0.01], [0.01, 0.99], [0.99, 0.01], [0.99, 0.99])]
    )
    turn = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])
    points = np.c_[own @ turn.T + [-1, -2], np.ones(len(own))]
    low, high = scenario.drones[0].limits.workspace
    beyond = np.maximum(low - points, points - high).max(axis=1) > 0.149
    inside = np.min([box.distance(points) for box in scenario.obstacles], axis=0) <= 1e-3
    assert (beyond | inside).all()
    assert len(scenario.obstacles) <= max_boxes


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=14)), st.integers(1, 30), st.integers(0, 1))
def test_boxes_cover_every_blocked_cell_and_stay_within_their_slack(blocked, max_boxes, harmless):
    boxes, slack = cover(blocked, max_boxes, harmless)
    covered = np.zeros_like(blocked)
    for box in boxes:
        covered[box] = True
    assert len(boxes) <= max_boxes
    assert covered[blocked].all()
    assert ndimage.maximum_filter(blocked, 2 * slack + 1, mode="constant")[covered].all()
    assert slack == 0 or harmless or blocked.sum() > max_boxes


def test_a_very_long_map_is_coarsened_without_losing_a_single_blocked_cell(mapped):
    pixels = np.full((40, 2100), FREE, np.uint8)
    pixels[0, 1001] = WALL
    assert footprints(mapped(pixels)) == [[99, 1.8, 99.2, 2]]


def test_a_map_with_hundreds_of_things_in_it_is_not_coarsened(mapped):
    pixels = np.pad(np.full((100, 140), FREE, np.uint8), 1, constant_values=WALL)
    pixels[5:100:5, 5:100:5] = WALL
    assert "361 boxes cover the blocked cells exactly." in "\n".join(mapped(pixels).notes)


def test_a_ragged_wall_is_one_box():
    blocked = np.zeros((200, 20), bool)
    blocked[np.arange(200), 9 + np.random.default_rng(0).integers(0, 2, 200)] = True
    assert cover(blocked, 200, harmless_slack=1) == ([np.s_[0:200, 9:11]], 1)


def test_drones_from_a_table_fly_round_the_wall_of_a_map(mapped, tmp_path):
    (tmp_path / "trip.csv").write_text("x,y,goal_x,goal_y\n1,1,3,1\n")
    flight = simulate(mapped(two_rooms(), tmp_path / "trip.csv").scenario)
    assert flight.status == "arrived"
    assert flight.min_clearance > 0.15
    assert flight.arrival_time > 3  # The straight way takes 2 s.


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (None, {}, "lab.yaml:1: image: .*lab.pgm does not exist"),
        (b"P5 60 40 255\n\0\0", {}, "lab.yaml:1: image: .* is not a whole PGM or PNG image"),
        (b"P5 9000 9000 255\n", {}, "more than 64,000,000 pixels"),
        (b"P5 90000 90000 255\n", {}, "more than 64,000,000 pixels"),
        (b"P5 2 1 255\n\0\0", {}, "the map has no free space"),
        (b"P5 2 1 255\n\xfe\xfe", {}, "no open space for drones"),
        (b"P5 2 1 255\n\0\0", {"resolution": 0}, "lab.yaml:2: resolution: 0 is too small"),
    ],
)
def test_a_map_that_cannot_be_used_is_refused_with_the_cause(mapped, tmp_path, content, keys, expected):
    if content:
        (tmp_path / "lab.pgm").write_bytes(content)
    with pytest.raises(InputError, match=expected):
        mapped(None, **keys)
