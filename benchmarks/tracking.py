"""How closely drones follow references: alone, where the references cross, and as a formation at a door."""

import numpy as np

from benchmarks.scenes import following
from dcs_ros import load_scenario, simulate

SEEDS = range(20)


def main() -> None:
    times = np.arange(71) / 10
    turn = 2 * np.pi * times / 7
    phase = turn - np.sin(turn) * (1 + np.cos(turn)) ** 2 / 4  # from rest to rest
    eight = following("eight", times, np.c_[np.sin(phase), np.sin(2 * phase) / 2, np.ones(71)])
    line = following("line", np.array([0.0, 4]), np.array([[0.0, 0, 1], [2, 0, 1]]))
    print(
        "| Flight | From [s] | Error, rms [m] | At worst [m] | At worst before [m] | Arrived | Uncertified |"
    )
    print("| --- " * 7 + "|")
    for name, path, begins in (
        ("line", line, 1.0),
        ("figure of eight", eight, 0.0),
        ("`crossing8`", "crossing8", 6.0),
        ("`formation9`", "formation9", 11.0),
    ):
        scenario = load_scenario(path)
        flights = [simulate(scenario, seed) for seed in SEEDS]
        references = [drone.reference for drone in scenario.drones if drone.reference]
        sampled = scenario.dt * np.arange(round(references[0].end / scenario.dt) + 1.0)
        wanted = np.stack([reference.at(sampled) for reference in references], axis=1)
        errors = np.linalg.norm([flight.positions[: len(sampled)] - wanted for flight in flights], axis=3)
        before, after = np.split(errors, [round(begins / scenario.dt)], axis=1)
        cells = (
            name,
            f"{begins:g}",
            f"{np.sqrt((after**2).mean(axis=(1, 2))).max():.3f}",
            f"{after.max():.3f}",
            f"{before.max():.2f}" if before.size else "",
            f"{sum(flight.status == 'arrived' for flight in flights)} of {len(flights)}",
            f"{sum(flight.uncertified_steps for flight in flights)}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
