"""What a drone makes of point clouds and tracked objects, without ROS."""

import numpy as np
import pytest

from dcs_ros.jit.records import blank
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.planners.base import State
from dcs_ros.planners.perception import occupancy
from dcs_ros.planners.perception.knowledge import Knowledge
from dcs_ros.planners.perception.percepts import BadData, Cloud, Tracks, distances_to
from dcs_ros.sim.flight import Simulation

HERE = np.array([0.0, 0, 1])
WALL = np.random.default_rng(1).uniform([1.05, -1, 0], [1.15, 1, 2], (3000, 3))
NOTHING = np.zeros((0, 3))


def balls(*centers, epoch=0.0, radius=0.3):
    table = blank(SensedObstacle, len(centers))
    table["center"] = np.reshape(centers, (-1, 3))
    table["radius"] = radius
    table["epoch"] = epoch
    return table


@pytest.fixture
def knowledge(scenario_of):
    sensor = {"range": 3, "cloud": {"memory": 1}, "objects": {"memory": 1}}
    scenario = scenario_of([(HERE, [1, 0, 1])], sensor=sensor)
    return Knowledge(scenario, scenario.drones[0])


def show(knowledge, step, points, position=HERE, teammates=()):
    knowledge.take(Cloud(0.1 * step, np.array(points, float)))
    knowledge.update(step, position, lambda: balls(*teammates))
    return knowledge.standing


def test_boxes_fill_the_cubes_of_the_points_in_range_exactly(knowledge):
    random = np.random.default_rng(0)
    points = np.vstack([WALL, random.uniform(-2, 4, (20_000, 3))])
    boxes = show(knowledge, 0, points)
    near = points[np.abs(np.linalg.norm(points - HERE, axis=1) - 1.575) <= 1.425]
    assert (distances_to(boxes, near[::50], 0.0).min(axis=1) <= -0.05).all()
    cubes = len(np.unique(np.floor(near / 0.2), axis=0))
    assert (2 * boxes["half_size"]).prod(axis=1).sum() == pytest.approx(cubes * 0.2**3)


def test_a_wall_is_one_box_which_a_stray_point_in_its_padding_does_not_thicken(knowledge):
    wall = show(knowledge, 0, WALL)
    assert len(wall) == 1 and show(knowledge, 1, [[0.96, 0, 1]]) is wall
    assert len(show(knowledge, 2, [[0.94, 0, 1]])) > 1


def test_a_cube_fades_while_it_is_in_range_and_is_remembered_out_of_it(knowledge):
    show(knowledge, 0, [[1, 0, 1], [-2, 0, 1]])
    ahead = np.array([2.0, 0, 1])
    counts = [len(show(knowledge, step, NOTHING, ahead)) for step in range(1, 30)]
    assert counts[8] == 2 and counts[11] == counts[-1] == 1
    assert knowledge.standing["center"][0, 0] < 0


def test_the_drone_itself_its_teammates_and_tracked_objects_leave_no_cubes(knowledge):
    knowledge.take(Tracks(["person"], balls([0, 2, 1])))
    points = [[0.1, 0, 1], [1.75, 0, 1], [0, 1.7, 1], [-1.1, 0.1, 1.1]]
    assert np.allclose(show(knowledge, 0, points, teammates=[[2, 0, 1]])["center"], points[-1:])


def test_a_drone_is_sure_only_as_far_as_it_has_kept_all_that_it_sensed(knowledge, monkeypatch):
    monkeypatch.setattr(occupancy, "MOST_CUBES", 500)
    points = HERE + np.random.default_rng(0).uniform(-3, 3, (4000, 3))
    show(knowledge, 0, points)
    for most in (500, 50):
        nearest, sight = knowledge.nearest(most)
        distances = np.linalg.norm(points - HERE, axis=1)
        within = points[(distances > 0.15) & (distances < sight)]
        assert len(nearest) <= most and len(within) > 20
        assert (distances_to(nearest, within, 0.0).min(axis=1) <= 0).all()


def test_a_wall_does_not_fade_beside_a_teammate(knowledge):
    wall = show(knowledge, 0, WALL)
    assert all(show(knowledge, step, WALL, teammates=[[0.7, 0, 1]]) is wall for step in range(1, 15))


def test_clutter_nearby_does_not_crowd_a_tracked_object_out_of_the_solve(knowledge):
    knowledge.take(Tracks(["person"], balls([5, 0, 1])))
    show(knowledge, 0, HERE + np.random.default_rng(0).uniform(-2, 2, (300, 3)))
    assert knowledge.nearest(50)[0]["moves"].sum() == 1


def test_a_tracked_object_keeps_its_latest_report_and_fades_without_one(knowledge):
    knowledge.take(Tracks(["a", "b"], balls([1, 0, 1], [2, 0, 1])))
    knowledge.update(0, HERE, balls)
    knowledge.take(Tracks(["b"], balls([2, 1, 1], epoch=0.5)))
    knowledge.take(Tracks(["b"], balls([2, 9, 1], epoch=0.4)))
    knowledge.update(5, HERE, balls)
    assert knowledge.obstacles["center"][:, 1].tolist() == [0, 1] and not knowledge.obstacles["since"].any()
    knowledge.update(12, HERE, balls)
    assert [knowledge.name(number) for number in knowledge.obstacles["number"]] == ['the object "b"']
    knowledge.update(16, HERE, balls)
    assert not len(knowledge.obstacles)


def test_a_drone_holds_without_clouds_and_never_leaves_the_space_of_its_last(scenario_of):
    scenario = scenario_of([([0, 0], [9, 0])], sensor={"range": 1.5, "cloud": {}})
    simulation = Simulation(scenario, 0, "steering", "model")
    simulation.world.sightings = list
    (planner,) = simulation.planners
    states = []
    places = []
    for step in range(70):
        if 10 <= step <= 30:
            planner.sense(Cloud(0.1 * step, NOTHING))
        if step == 55:
            planner.sense(BadData("a message on cloud has nothing but NaN"))
        places.append(simulation.world.measured_positions()[0, 0])
        simulation.step()
        states.append(planner.report.state)
    silent, flying, bad = State.SENSOR_SILENT, State.FLYING, State.BAD_SENSOR_DATA
    assert [states[step] for step in (5, 35, 50, 60, 69)] == [silent, flying, silent, bad, silent]
    assert abs(places[10]) < 0.1 and 1 < places[30] < max(places) < places[30] + 1.5 - 0.15
    assert not simulation.world.finish().uncertified_steps


def test_drones_that_fly_side_by_side_leave_no_trail_in_each_others_clouds(scenario_of):
    scenario = scenario_of([([0, 0], [2, 0]), ([0, 1], [2, 1])], sensor={"range": 3, "cloud": {}})
    simulation = Simulation(scenario, 0, "steering", "model")
    simulation.world.sightings = list
    for step in range(15):
        for planner, other in zip(
            simulation.planners, simulation.world.measured_positions()[::-1], strict=True
        ):
            planner.sense(Cloud(0.1 * step, other + 0.15 * np.eye(3)))
        simulation.step()
    assert simulation.world.measured_positions()[:, 0].min() > 1
    assert not any(len(planner.sensed()) for planner in simulation.planners)
