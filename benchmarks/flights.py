"""Arrival, separation, certificates and CPU for the shipped flights, or for the scenarios named."""

import sys
from statistics import mean

from dcs_ros import load_scenario, simulate

SCENARIOS = ("circle8", "circle8_lossy", "window8", "forest20", "circle32")
SEEDS = range(10)


def main(names: list[str]) -> None:
    print("| Scenario | Arrived | Mean, latest arrival [s] | Least separation [m] | Uncertified | CPU [ms] |")
    print("| --- " * 6 + "|")
    for name in names:
        flights = [simulate(load_scenario(name), seed) for seed in SEEDS]
        times = [flight.arrival_time or 0.0 for flight in flights if flight.status == "arrived"]
        uncertified = sum(f.uncertified_steps for f in flights) / sum(
            f.positions[..., 0].size for f in flights
        )
        cells = (
            f"`{name}`",
            f"{len(times)} of {len(flights)}",
            f"{mean(times):.1f}, {max(times):.1f}" if times else "",
            f"{min(flight.min_separation or 0.0 for flight in flights):.3f}",
            f"{uncertified:.2%}",
            f"{mean(flight.cpu_ms_per_drone_step for flight in flights):.2f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(SCENARIOS))
