"""Feeds the parser of packets with mutations of real ones, with every index checked.

    python -m benchmarks.fuzz [PACKETS] [SEED]

An index out of bounds raises IndexError. It prints how many packets had each fault.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numba
import numpy as np

from dcs_ros import load_scenario
from dcs_ros.arrays import Indices, Matrix
from dcs_ros.distributed.agreement import NONE
from dcs_ros.geometry.planes import COLUMNS, SPREAD
from dcs_ros.jit.records import blank
from dcs_ros.planners.steering.allocate import parameters_for
from dcs_ros.planners.steering.messages.offers import read_offer
from dcs_ros.planners.steering.messages.packet import FAULTS, find_offer, find_terms, read_packets, terms_in
from dcs_ros.planners.steering.messages.pool import MessagePool, MessageTable
from dcs_ros.planners.steering.state import DroneState, Parameters
from dcs_ros.sim.flight import BatchSimulation

DRONES, STEPS = 8, 30


def real_packets(seed: int) -> list[bytes]:
    """Every packet of a flight in which a drone falls silent, so that some have offers and places."""
    simulation = BatchSimulation(load_scenario("circle8"), seed, "model")
    broadcast = simulation.broadcast
    packets: list[bytes] = []

    def note(round_: int, tickets: Indices) -> None:
        tickets[0] = tickets[0] if simulation.world.step < 8 else -1
        packets.extend(simulation.swarm.message(ticket).packet for ticket in tickets[tickets >= 0])
        broadcast(round_, tickets)

    simulation.broadcast = note  # type: ignore[method-assign]
    for _ in range(STEPS):
        simulation.step()
    return packets


def mutations(packets: Sequence[bytes], count: int, seed: int) -> Iterator[bytes]:
    """Bytes are overwritten, cut out, put in, or taken from the end of another packet."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        packet, other = (bytearray(packets[i]) for i in random.integers(len(packets), size=2))
        for kind in random.choice(5, random.integers(1, 4), p=[0.45, 0.4, 0.05, 0.05, 0.05]):
            place = random.integers(len(packet) + 1)
            size = int(random.integers(1, 5))
            if kind == 0:
                packet[place : place + size] = random.bytes(size)
            elif kind == 1:
                packet[place : place + size] = bytes(random.choice([0, 1, 127, 128, 255], size).tolist())
            elif kind == 2:
                del packet[place : place + random.integers(1, 200)]
            elif kind == 3:
                packet[place:place] = random.bytes(int(random.integers(1, 200)))
            else:
                packet[place:] = other[random.integers(len(other)) :]
        yield bytes(packet)


@numba.njit
def _read_all(messages: MessageTable, params: Parameters, planes: Matrix) -> bool:
    """Read all that any drone could from the message in row 0. Returns whether it is all valid."""
    valid = True
    for neighbour in range(DRONES):
        entry = find_terms(messages, 0, neighbour, 3)
        if entry != NONE:
            terms_in(messages, 0, entry)
        body, walled = find_offer(messages, 0, neighbour)
        if body != NONE:
            rows = planes[: 1 if walled else len(planes)]
            read_offer(messages.packets[0], body, rows, -1.0, params)
            for row in rows:
                valid &= (
                    abs(row[0] ** 2 + row[1] ** 2 + row[2] ** 2 - 1) < 1e-9
                    and min(row[SPREAD], row[SPREAD + 1]) > 0
                )
    return valid


def fuzz(packets: Sequence[bytes], count: int, seed: int) -> Counter[str]:
    """Check and parse each mutation. What passes must be finite, and its planes valid."""
    scenario = load_scenario("circle8")
    params = parameters_for(scenario, scenario.drones[0])
    params["silence_timeout"] = STEPS
    receiver = blank(DroneState, 1)
    planes = np.zeros((scenario.horizon, COLUMNS))
    rows, fault = np.zeros((2, 1), np.int64)
    pool = MessagePool(scenario.horizon)
    pool.reserve(1)
    faults: Counter[str] = Counter()
    for mutation in mutations(packets, count, seed):
        data = np.frombuffer(mutation, np.uint8)
        # The row is no longer than the packet, so that reading past its end is out of bounds too.
        messages = pool.messages._replace(packets=np.zeros((1, len(data)), np.uint8))
        if read_packets(messages, params, DRONES, receiver, data, np.array([len(data)]), rows, fault):
            assert _read_all(messages, params[0], planes), mutation
            assert all(
                np.isfinite(each).all() for each in (messages.means[0], messages.covariances[0], planes)
            ), mutation
        faults[FAULTS[fault[0]] or "none"] += 1
    return faults


def fuzz_with_bounds_checks(count: int, seed: int) -> dict[str, int]:
    """Run ``fuzz`` in a process whose kernels check every index. It raises CalledProcessError if that
    fails."""
    code = (
        "import json, sys; from benchmarks.fuzz import fuzz; "
        f"print(json.dumps(fuzz([bytes.fromhex(line) for line in sys.stdin], {count}, {seed})))"
    )
    with tempfile.TemporaryDirectory() as cache:
        done = subprocess.run(
            [sys.executable, "-c", code],
            input="\n".join(packet.hex() for packet in real_packets(seed)),
            env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "XDG_CACHE_HOME": cache},
            cwd=Path(__file__).parents[1],
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
    return dict(json.loads(done.stdout))


if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    for name, times in fuzz_with_bounds_checks(*given, *(1_000_000, 0)[len(given) :]).items():
        print(f"{times:9} {name}")
