"""The packet that one drone sends to its neighbours in a round, and the one parser of it.

Its parts, in order, with their sizes in bytes and the flag that each needs:

- the version, flags, round, scenario, sender, step and position, as in HEAD;
- COMPLETE: the flown plan's first step (4), mean and covariance, as in coding.py;
- HAS_ITERATE: the iterate's mean. Its covariance is taken to be the flown plan's;
- a count (2) of terms: neighbour (2), held (4), and the ages of latest, heard and acknowledged (2 each);
- PLACES: for each of those, where the sender takes that neighbour to be (12);
- a count (2) of offers: neighbour (2), whether it is a wall (1), and its body, as in offers.py.

The first byte will be the version in every release. ``check`` makes sure that a packet has this form, and
nothing else reads one before it has. Tubes are rounded, and only shape the negotiation; the box round a lost
drone allows for that.
"""

import struct
from typing import NamedTuple

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.extent import measure_box
from dcs_ros.jit.decorators import assign, batch_kernel, inlined, routine
from dcs_ros.jit.records import Table
from dcs_ros.planners.steering.messages.coding import (
    Bytes,
    covariance_size,
    integer_at,
    mean_size,
    nearest,
    put_integer,
    read_covariance,
    read_mean,
)
from dcs_ros.planners.steering.messages.offers import offer_size
from dcs_ros.planners.steering.messages.pool import COMMITTED, ITERATE, MessageTable
from dcs_ros.planners.steering.state import DroneState, NeighbourState, Parameters

VERSION = 1
HEAD = struct.Struct("<BBBihi3d")
_FLAGS, _ROUND, _SCENARIO, _SENDER, _STEP, _POSITION, _BODY = 1, 2, 3, 7, 9, 13, HEAD.size
COMPLETE, HAS_ITERATE, ASKS, PLACES = 1, 2, 4, 8
_TERMS, _PLACE, _OFFER = 12, 12, 3  # bytes
MAX_OFFERS = 32  # full tables of planes in one message; any more wait for the next
MAX_COORDINATE = 1e9  # times the scenario's size
_LONG_AGO, _NOWHERE = 2**15 - 1, 2**31 - 1  # in place of an age, and of a coordinate
_PLACE_UNIT = 1e-3  # times the scenario's size

FAULTS = (
    "",
    "a message from another release of dcs_ros, which this one cannot read",
    "a message from a different scenario",
    "a message under a wrong name",
    "a stale message, of step {step} at step {now}",
    "a message of an unknown round",
    "a position that is not finite",
    "a message of the wrong shape",
)
VALID, RELEASE, SCENARIO, NAME, STALE, ROUND, POSITION, SHAPE = range(len(FAULTS))


class Terms(NamedTuple):
    """The part of a message that is meant for one neighbour."""

    held: int  # these two are the sender's Stance
    latest: int
    heard: int  # the step of the latest message from that neighbour, or NONE
    acknowledged: int  # the first step of that neighbour's latest plan that the sender took note of, or NONE


def longest_packet(horizon: int, neighbours: int) -> int:
    tubes = 4 + 2 * mean_size(horizon + 1, 3) + covariance_size(horizon + 1, 3)
    each = _TERMS + _PLACE + _OFFER + offer_size(1)
    return _BODY + tubes + 4 + neighbours * each + min(neighbours, MAX_OFFERS) * offer_size(horizon)


@routine
def put_head(packet: Bytes, flags: int, round_: int, params: Parameters, drone: DroneState) -> int:
    packet[0] = VERSION
    packet[_FLAGS] = flags
    packet[_ROUND] = round_
    put_integer(packet, _SCENARIO, 4, params.fingerprint)
    put_integer(packet, _SENDER, 2, drone.index)
    put_integer(packet, _STEP, 4, drone.step)
    for axis in range(3):
        put_integer(packet, _POSITION + 8 * axis, 8, int(np.float64(drone.position[axis]).view(np.int64)))
    return _BODY


@inlined
def put_terms(packet: Bytes, place: int, neighbour: int, terms: Terms, step: int) -> int:
    put_integer(packet, place, 2, neighbour)
    put_integer(packet, place + 2, 4, terms.held)
    put_integer(packet, place + 6, 2, _age(terms.latest, step))
    put_integer(packet, place + 8, 2, _age(terms.heard, step))
    return put_integer(packet, place + 10, 2, _age(terms.acknowledged, step))


@inlined
def _age(moment: int, step: int) -> int:
    """A step as its age. What is too old for two bytes is sent as never, which promises nothing."""
    return step - moment if moment != NONE and abs(step - moment) < _LONG_AGO else _LONG_AGO


@inlined
def put_place(packet: Bytes, place: int, neighbour: NeighbourState, origin: Vector, scale: float) -> int:
    for axis in range(3):
        units = nearest((neighbour.place[axis] - origin[axis]) / (_PLACE_UNIT * scale), _NOWHERE - 1)
        place = put_integer(packet, place, 4, units if neighbour.located else _NOWHERE)
    return place


@inlined
def _coordinate(packet: Bytes, axis: int) -> float:
    return float(np.int64(integer_at(packet, _POSITION + 8 * axis, 8)).view(np.float64))


@inlined
def _terms_place(flags: int, points: int, axes: int) -> int:
    """Where the count of terms is."""
    plan = 4 + mean_size(points, axes) + covariance_size(points, axes)
    iterate = mean_size(points, axes) if flags & HAS_ITERATE else 0
    return _BODY + (plan if flags & COMPLETE else 0) + iterate


@inlined
def _offer_size_at(packet: Bytes, place: int, horizon: int) -> int:
    return _OFFER + offer_size(1 if packet[place + 2] else horizon)


@routine
def check(packet: Bytes, params: Parameters, horizon: int, drones: int, receiver: DroneState) -> int:
    """What is wrong with a packet for this ``receiver``, or VALID."""
    if len(packet) and packet[0] != VERSION:
        return RELEASE
    if len(packet) < _BODY:
        return SHAPE
    sender = integer_at(packet, _SENDER, 2)
    flags = integer_at(packet, _FLAGS, 1)
    if integer_at(packet, _SCENARIO, 4) != params.fingerprint:
        return SCENARIO
    if not 0 <= sender < drones or sender == receiver.index:
        return NAME
    if abs(integer_at(packet, _STEP, 4) - receiver.step) > params.silence_timeout:
        return STALE
    if packet[_ROUND] > params.rounds:
        return ROUND
    for axis in range(3):
        if not abs(_coordinate(packet, axis)) < MAX_COORDINATE * params.scale:
            return POSITION

    place = _terms_place(flags, horizon + 1, params.positions)
    if not 0 <= flags < 2 * PLACES or place + 2 > len(packet):
        return SHAPE
    count = integer_at(packet, place, 2)
    place += 2 + count * (_TERMS + (_PLACE if flags & PLACES else 0))
    if count < 0 or place + 2 > len(packet):
        return SHAPE
    offers = integer_at(packet, place, 2)
    place += 2
    for _ in range(offers):
        if place + _OFFER > len(packet):
            return SHAPE
        place += _offer_size_at(packet, place, horizon)
    return VALID if place == len(packet) else SHAPE


@routine
def parse(messages: MessageTable, row: int, length: int, params: Parameters) -> None:
    """Fill in the header and the tubes of ``row`` from its packet, which must be valid."""
    packet = messages.packets[row]
    header = messages.headers[row]
    flags = integer_at(packet, _FLAGS, 1)
    points = messages.means.shape[2]
    axes = params.positions
    header.sender = integer_at(packet, _SENDER, 2)
    header.step = integer_at(packet, _STEP, 4)
    header.round_ = integer_at(packet, _ROUND, 1)
    header.complete = flags & COMPLETE != 0
    header.has_iterate = flags & HAS_ITERATE != 0
    header.asks = flags & ASKS != 0
    for axis in range(3):
        header.position[axis] = _coordinate(packet, axis)

    place = _BODY
    if header.complete:
        header.plan_step = integer_at(packet, place, 4)
        header.rounding = read_mean(
            packet, place + 4, messages.means[row, COMMITTED], header.position, axes, params.scale
        )
        place += 4 + mean_size(points, axes)
        variance = read_covariance(packet, place, messages.covariances[row], axes, params.scale)
        place += covariance_size(points, axes)
        measure_box(messages.means[row, COMMITTED], header)
        header.variance = variance
    if header.has_iterate:
        read_mean(packet, place, messages.means[row, ITERATE], header.position, axes, params.scale)
        place += mean_size(points, axes)
    header.count = integer_at(packet, place, 2)
    header.terms = place + 2
    place = header.terms + header.count * _TERMS
    header.places = place if flags & PLACES else NONE
    header.offers = place + (header.count * _PLACE if flags & PLACES else 0)
    header.length = length


@inlined
def addressee(messages: MessageTable, row: int, entry: int) -> int:
    """The neighbour that one ``entry`` of a message's terms is for."""
    return integer_at(messages.packets[row], messages.headers[row].terms + entry * _TERMS, 2)


@inlined
def find_terms(messages: MessageTable, row: int, neighbour: int, guess: int) -> int:
    """Which entry of a message's terms is for ``neighbour``, or NONE. The ``guess`` is tried first."""
    count = messages.headers[row].count
    if 0 <= guess < count and addressee(messages, row, guess) == neighbour:
        return guess
    for entry in range(count):
        if addressee(messages, row, entry) == neighbour:
            return entry
    return NONE


@inlined
def terms_in(messages: MessageTable, row: int, entry: int) -> Terms:
    packet = messages.packets[row]
    step = messages.headers[row].step
    place = messages.headers[row].terms + entry * _TERMS
    latest, heard, acknowledged = (
        _moment_at(packet, place + 6, step),
        _moment_at(packet, place + 8, step),
        _moment_at(packet, place + 10, step),
    )
    return Terms(integer_at(packet, place + 2, 4), latest, heard, acknowledged)


@inlined
def _moment_at(packet: Bytes, place: int, step: int) -> int:
    age = integer_at(packet, place, 2)
    return NONE if age == _LONG_AGO else step - age


def place_in(messages: MessageTable, row: int, entry: int, scale: float) -> Vector | None:
    """Where the sender takes the neighbour of that ``entry`` to be: NaN if it has no idea, None if it was not
    asked.
    """
    header = messages.headers[row]
    if header.places == NONE:
        return None
    units = messages.packets[row, header.places + entry * _PLACE :][:_PLACE].view("<i4")
    return np.where(units == _NOWHERE, np.nan, header.position + _PLACE_UNIT * scale * units)


@routine
def find_offer(messages: MessageTable, row: int, neighbour: int) -> tuple[int, bool]:
    """Where the body of a message's offer to ``neighbour`` is, or NONE; and whether it is a wall."""
    packet = messages.packets[row]
    place = messages.headers[row].offers + 2
    for _ in range(integer_at(packet, place - 2, 2)):
        if integer_at(packet, place, 2) == neighbour:
            return place + _OFFER, bool(packet[place + 2])
        place += _offer_size_at(packet, place, messages.means.shape[2] - 1)
    return NONE, False


@batch_kernel
def read_packets(
    messages: MessageTable,
    params: Table[Parameters],
    drones: int,
    receiver: Table[DroneState],
    data: Bytes,
    lengths: Indices,
    rows: Indices,
    faults: Indices,
) -> int:
    """Check each packet of ``data``, which has them end to end, and parse those that are valid into ``rows``
    in turn.

    Returns how many those are. Each packet's fault goes in ``faults``.
    """
    start = count = 0
    for i, length in enumerate(lengths):
        packet = data[start : start + length]
        start += length
        faults[i] = check(packet, params[0], messages.means.shape[2] - 1, drones, receiver[0])
        if faults[i] == VALID and length > messages.packets.shape[1]:
            faults[i] = SHAPE
        if faults[i] == VALID:
            assign(messages.packets[rows[count], :length], packet)
            parse(messages, rows[count], length, params[0])
            count += 1
    return count
