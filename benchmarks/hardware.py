"""Four vehicles swap across a room through each link, against ``dcs hil`` in real time, with each fault.

    python -m benchmarks.hardware [LINK ...] [FAULT ...] [@SECONDS]

The fault strikes the first vehicle SECONDS into the mission: by default after one, at full speed and before
they cross. Each flight leaves a folder in runs/.
"""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks.arguments import choose
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.remote import send_fault
from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.results import ResultFolder, new_folder
from dcs_ros.system.resources import shipped
from dcs_ros.vehicles.logbook import last_rows

DCS = [sys.executable, "-m", "dcs_ros"]
LINKS = (
    "odometry",
    "poses",
    "go_to",
    "crazyswarm2",
    "px4",
    "ardupilot",
    "px4_msgs",
    "mavros-px4",
    "mavros-ardupilot",
)
FAULTS = ("none", "cut", "freeze", "kill-planner", "kill-pilot", "refuse-mode", "joystick", "takeover")
# A plain driver has no modes, and a port takes no joystick from ROS.
NOT_FOR = {"refuse-mode": ("odometry", "poses"), "joystick": tuple(AUTOPILOTS)}
STRIKE = 1.0  # s into the mission
FLIGHT_TIMEOUT = 180.0  # s
# What docs/first-flight.md asks of an ArduCopter.
AGILE = ("PSC_JERK_XY=20", "PSC_JERK_Z=50", "WPNAV_ACCEL=500", "WPNAV_ACCEL_Z=500")


def vehicle(link: str, number: int, start: list[float]) -> dict[str, Any]:
    if link == "crazyswarm2":
        return {"link": link}
    if link == "go_to":
        return {"link": "crazyswarm2", "setpoints": link}
    if link in ("odometry", "poses"):
        return {"link": "ros", "feedback": "odometry" if link == "odometry" else "pose"}
    frame = {"origin": [start[0], start[1], 0.1 * number], "heading": 0.5 * number}
    if link == "px4_msgs":
        return {"link": link, **frame}
    autopilot = link.removeprefix("mavros-")
    timeout = AUTOPILOTS[autopilot].short_timeout
    keys = {"autopilot": autopilot, "system": number + 1, "setpoint_timeout": timeout, **frame}
    if link != autopilot:
        return {"link": "mavros", **keys}
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return {"link": "mavlink", "address": f"udpin:127.0.0.1:{probe.getsockname()[1]}", **keys}


def strike(fault: str, launch: psutil.Process, rig: Path) -> None:
    if fault.startswith("kill"):
        kind = "pilot" if fault == "kill-pilot" else "drone"
        next(node for node in launch.children() if {kind, "v1"} <= set(node.cmdline())).kill()
    elif fault != "none":
        send_fault(rig, "v1", Fault(fault))


def fly(link: str, fault: str, moment: float, folder: Path) -> tuple[str, ...]:
    scenario = yaml.safe_load((shipped("config") / "vehicles4.yaml").read_text())
    for number, drone in enumerate(scenario["drones"]):
        drone.update(name=f"v{number + 1}", vehicle=vehicle(link, number, drone["start"]))
    file = folder / "swap.yaml"
    run = ResultFolder(folder / "run")
    rig = folder / "rig"
    file.write_text(yaml.safe_dump(scenario))
    parameters = [f"--param={each}" for each in AGILE if link.endswith("ardupilot")]
    if link == "px4_msgs":  # That link cannot set it.
        parameters.append(f"--param=COM_OF_LOSS_T={AUTOPILOTS['px4'].short_timeout}")
    with (folder / "output.txt").open("w") as output:
        stand_in = subprocess.Popen(
            [*DCS, "hil", file, "--out", rig, *parameters], stdout=output, stderr=output
        )
        launch = subprocess.Popen(
            [*DCS, "launch", file, "--arm", "--out", run.path], stdout=output, stderr=output
        )
        try:
            while launch.poll() is None and (run.time_logged() or 0) < moment - 0.15:
                time.sleep(0.02)
            if launch.poll() is None:
                strike(fault, psutil.Process(launch.pid), rig)
            launch.wait(FLIGHT_TIMEOUT)
        finally:
            for process in (launch, stand_in):
                process.terminate()
                process.wait()
    summary = run.read_summary()
    truth = json.loads((rig / "truth.json").read_text())
    first, *others = truth["vehicles"].values()
    return (
        link,
        fault,
        summary["status"],
        f"{last_rows(run.path)['v1']['phase']}; {'down' if first['landed'] else 'holds'}",
        f"{sum(each['landed'] and not each['armed'] for each in others)} of {len(others)}",
        f"{truth['min_separation']:.2f}",
        truth["status"],
        f"{max(each['lag'] for each in truth['vehicles'].values()):.2f}",
    )


def main(chosen: list[str]) -> None:
    links, faults = choose(chosen, LINKS, FAULTS, {"@SECONDS": r"@\d*\.?\d+"}, __doc__)
    os.environ.setdefault("ROS_DOMAIN_ID", "77")  # Away from a real flight, which takes domain 0.
    moment = next((float(word[1:]) for word in chosen if word.startswith("@")), STRIKE)
    print("| Link | Fault | Mission | First vehicle | Others down | Least separation [m] | Rig | Lag [s] |")
    print("| --- " * 8 + "|")
    for link in links:
        for fault in faults:
            if link not in NOT_FOR.get(fault, ()):
                cells = fly(link, fault, moment, new_folder(f"hardware-{link}-{fault}"))
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
