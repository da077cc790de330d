"""An obstacle as a drone holds it once it has sensed it."""

from dcs_ros.jit.records import Point, Record


class SensedObstacle(Record):
    """The points within ``radius`` [m] of a box, which moves as an ``Obstacle`` does from ``epoch`` on."""

    center: Point
    half_size: Point
    velocity: Point
    radius: float
    position_std: float
    velocity_std: float
    epoch: float  # s of the flight, at which it is at ``center``
    number: int  # by which the drone names it. Those of the scenario have their places in its list
    since: int  # the step at which the drone learned of it
    moves: bool  # whether it may be elsewhere than a plan took it to be
