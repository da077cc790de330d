"""Checks a finished plan against the scenario, whichever solver made it and however it got there."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from dcs_ros.geometry.planes import facing_normals, midway_planes
from dcs_ros.geometry.tube import Tube
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.systems import pair_of
from dcs_ros.solvers.policy import Policy

TOLERANCE = 1e-5


def find_breaches(
    members: Sequence[Member], policies: Sequence[Policy], witnesses: Sequence[Tube]
) -> Iterator[str]:
    """Describe each constraint that the policies break.

    Any normal gives a sufficient test of a distance, and those tried here come from the ``witnesses``.
    """
    for member, policy, witness in zip(members, policies, witnesses, strict=True):
        for breach in _own_breaches(member, policy, witness):
            yield f"{member.drone.name} breaks {breach}"
    scenario = members[0].scenario
    tubes = [member.tube(policy) for member, policy in zip(members, policies, strict=True)]
    for i, j in itertools.combinations(range(len(members)) if scenario.dimension else (), 2):
        pair = pair_of(scenario, i, j)
        tried = [facing_normals(each[i], each[j], pair, 0, 0.0) for each in (witnesses, tubes)]
        rooms = [midway_planes(tubes[i], tubes[j], pair, 0, normals)[1] for normals in tried]
        # The start is given, so there only the means are held apart.
        for each in rooms:
            each[0, 0] = np.inf
        room = np.min(rooms, axis=2).max(axis=0).min()
        mean_room = midway_planes(tubes[i], tubes[j], pair._replace(quantile=0.0), 0, tried[1])[1].min()
        if min(room, mean_room) < -TOLERANCE:
            yield f"{members[i].drone.name} breaks its distance from {members[j].drone.name}"


def _own_breaches(member: Member, policy: Policy, witness: Tube) -> Iterator[str]:
    drone = member.drone
    if not np.abs(policy.mean[-1] - drone.goal).max() < TOLERANCE:
        yield "its goal"
    if drone.goal_covariance and not drone.goal_covariance.ratio(policy.covariance[-1]) < 1 + TOLERANCE:
        yield "its goal covariance"
    limits = member.constraints.limits
    means = np.hstack([policy.mean, np.pad(policy.feedforward, ((0, 1), (0, 0)))])[limits.step]
    covariances = policy.joint_covariance[limits.step]
    variances = np.einsum("ri,rij,rj->r", limits.direction, covariances, limits.direction).clip(0)
    room = limits.bound - (limits.direction * means).sum(1) - limits.margin(variances)
    obstacles = member.constraints.obstacles(witness.mean)
    for rows, left in ((limits, room), (obstacles, member.room(obstacles, policy))):
        if rows.size and not left.min() > -TOLERANCE:
            yield f"{member.constraints.name(rows.source[left.argmin()])} at step {rows.step[left.argmin()]}"
