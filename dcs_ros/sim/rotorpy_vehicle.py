"""RotorPy's Crazyflie, with its rotor drag, motor lag and attitude controller."""

import math

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.models.quadrotor import GRAVITY, Quadrotor
from dcs_ros.sim.autopilot import Autopilot, Tuning, feasible_thrust
from dcs_ros.system.resources import require

TICK = 0.01  # s between runs of the attitude controller, as in RotorPy's own simulations
YAW_RATE = 1.5  # rad/s; a faster turn would use up the thrust that the rotors have to spare
# Our autopilot's gains for these motors, and that of its loop on each rotor's speed, which cuts their lag.
TUNING = Tuning(velocity=7.0, attitude=17.0, rate=42.0, max_rate=7.0)
ROTOR_GAIN = 7.0
STILL_AIR = np.zeros(3)


class RotorpyVehicle:
    """One Crazyflie, in an east, north, up world. ``ground`` is the height [m] of its floor, if it has one.

    RotorPy gives the forces and moments. They are integrated here, once a tick, and its attitude controller
    is restated: its own ``step`` is several times too slow for a team in real time. A test compares the two.
    """

    def __init__(self, position: Vector, *, yaw: float = 0.0, ground: float | None = None) -> None:
        require("rotorpy", "rotorpy", "RotorPy's Crazyflie")
        from rotorpy.vehicles.crazyflie_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        self._body = Multirotor(quad_params)
        self._autopilot = Autopilot(Quadrotor(), TUNING)
        self._ground = ground
        self._heading = yaw
        self.position = np.array(position, float)  # m, in the world frame
        self.velocity = np.zeros(3)  # m/s, in the world frame
        self.orientation = _about_vertical(yaw)  # the quaternion (x, y, z, w), from the body to the world
        self.rate = np.zeros(3)  # rad/s, in the body frame
        self.rotor_speeds = np.zeros(4) if self.on_ground else self._speeds_for(np.zeros(4))  # rad/s

    @property
    def on_ground(self) -> bool:
        return self._ground is not None and bool(self.position[2] <= self._ground)

    @property
    def yaw(self) -> float:
        x, y, z, w = self.orientation.tolist()
        return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))

    @property
    def rotation(self) -> Matrix:
        """The rotation matrix from the body frame to the world frame."""
        x, y, z, w = self.orientation.tolist()
        return np.array(
            [
                [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
                [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
                [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
            ]
        )

    def _speeds_for(self, thrusts: Vector) -> Vector:
        """The rotor speeds [rad/s] for thrusts above hover [N] that are in ``Quadrotor``'s order."""
        total = thrusts[[0, 3, 2, 1]] + self._body.mass * GRAVITY / 4
        return np.asarray(np.sqrt(np.maximum(total, 0) / self._body.k_eta))

    def step(
        self, acceleration: Vector | None, dt: float, *, yaw: float | None = None, wind: Vector = STILL_AIR
    ) -> None:
        """Follow ``acceleration`` [m/s², zero to hover] for ``dt`` seconds. With None, the motors are off.

        The nose turns towards ``yaw`` [rad], or stays as it was told last. ``wind`` is in m/s.
        """
        if acceleration is None and self.on_ground:
            self.rotor_speeds = self.rotor_speeds * math.exp(-dt / self._body.tau_m)
            return
        thrust = None if acceleration is None else feasible_thrust(acceleration)
        ticks = max(math.ceil(dt / TICK - 1e-9), 1)
        for _ in range(ticks):
            if yaw is not None:
                turn = YAW_RATE * dt / ticks
                self._heading += min(max(math.remainder(yaw - self._heading, math.tau), -turn), turn)
            self._drive(np.zeros(4) if thrust is None else self._rotor_commands(thrust), dt / ticks, wind)

    def track(self, acceleration: Vector, dt: float, wind: Vector = STILL_AIR) -> None:
        """Like ``step`` with the nose east, but under our quicker ``Autopilot`` in place of RotorPy's."""
        ticks = max(math.ceil(dt / TICK - 1e-9), 1)
        initial = self.velocity
        for tick in range(ticks):
            behind = initial + acceleration * (tick * dt / ticks) - self.velocity
            thrusts = self._autopilot.thrusts(acceleration, behind, self.rotation, self.yaw, self.rate)
            short = self._speeds_for(thrusts) - self.rotor_speeds
            self._drive(self.rotor_speeds + ROTOR_GAIN * short, dt / ticks, wind)

    def _rotor_commands(self, thrust: Vector) -> Vector:
        """The geometric controller of Lee, Leok and McClamroch (2010), with RotorPy's gains and mixer."""
        body = self._body
        rotation = self.rotation
        up = thrust / math.sqrt(thrust @ thrust)
        left = _cross(up, np.array([math.cos(self._heading), math.sin(self._heading), 0.0]))
        left /= math.sqrt(left @ left)
        (_, xy, xz), (yx, _, yz), (zx, zy, _) = (np.array([_cross(left, up), left, up]) @ rotation).tolist()
        error = np.array([(zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2])
        torque = self._gyroscopic() - body.inertia @ (body.kp_att * error + body.kd_att * self.rate)
        thrusts = body.TM_to_f @ [body.mass * (thrust @ rotation[:, 2]), *torque.tolist()]
        return np.asarray(np.sqrt(np.maximum(thrusts, 0) / body.k_eta))

    def _gyroscopic(self) -> Vector:
        return _cross(self.rate, self._body.inertia @ self.rate)

    def _drive(self, commands: Vector, dt: float, wind: Vector) -> None:
        """Hold the rotors' speed ``commands`` [rad/s] for one tick of at most ``TICK`` seconds.

        It is a step of the leapfrog method. The motors' lag is linear, and is solved exactly.
        """
        body = self._body
        commands = np.minimum(np.maximum(commands, body.rotor_speed_min), body.rotor_speed_max)
        decay = math.exp(-dt / (2 * body.tau_m))
        self._drift(dt / 2)
        halfway = commands + decay * (self.rotor_speeds - commands)
        rotation = self.rotation
        force, moment = body.compute_body_wrench(self.rate, halfway, (self.velocity - wind) @ rotation)
        self.velocity = self.velocity + dt / body.mass * (rotation @ force + body.weight)
        self.rate = self.rate + dt * (body.inv_inertia @ (moment - self._gyroscopic()))
        self.rotor_speeds = commands + decay * (halfway - commands)
        self._drift(dt / 2)
        if self.on_ground:
            self._stand()

    def _drift(self, dt: float) -> None:
        self.position = self.position + dt * self.velocity
        self.orientation = _turned(self.orientation, self.rate, dt)

    def _stand(self) -> None:
        self.position[2] = self._ground
        self.velocity = np.array([0.0, 0.0, max(self.velocity[2], 0.0)])
        self.rate = np.zeros(3)
        self.orientation = _about_vertical(self.yaw)


def _about_vertical(angle: float) -> Vector:
    return np.array([0.0, 0.0, math.sin(angle / 2), math.cos(angle / 2)])


def _turned(orientation: Vector, rate: Vector, dt: float) -> Vector:
    x, y, z, w = orientation.tolist()
    p, q, r = (rate * (dt / 2)).tolist()
    turned = (
        x + w * p - z * q + y * r,
        y + z * p + w * q - x * r,
        z - y * p + x * q + w * r,
        w - x * p - y * q - z * r,
    )
    return np.array(turned) / math.hypot(*turned)


def _cross(left: Vector, right: Vector) -> Vector:
    """Return the cross product of two vectors. ``np.cross`` takes twenty times as long."""
    a, b, c = left.tolist()
    x, y, z = right.tolist()
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])
