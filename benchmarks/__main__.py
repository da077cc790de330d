"""``python -m benchmarks`` prints the figures of docs/performance.md, and draws its plot."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

# One core against one core. This must come before NumPy is imported.
for name in ("OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(name, "1")

from benchmarks import (  # noqa: E402
    commands,
    flights,
    gains,
    perception,
    plan_speed,
    radio,
    risk,
    soak,
    steps,
    tracking,
    wire,
)
from benchmarks.scaling import draw_scaling  # noqa: E402


def scaling(quick: bool, picture: Path) -> None:
    costs = steps.measure(quick)
    traffic = radio.measure(quick)
    print(steps.table(costs), steps.tails(), radio.table(traffic), sep="\n\n")
    draw_scaling(costs, traffic, picture)


def compare_gains(picture: Path) -> None:
    print(gains.table())
    gains.draw(picture)


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "plans": lambda: print(plan_speed.table(plan_speed.measure(options.quick))),
        "steps": lambda: scaling(options.quick, options.picture),
        "commands": lambda: print(commands.start_up(), commands.large_simulation(), sep="\n"),
        "launch": lambda: print(*map(commands.real_time, (16, 32)), commands.lockstep(), sep="\n"),
        "perception": lambda: perception.main([perception.POINTS]),
        "wire": wire.main,
        "flights": lambda: flights.main(list(flights.SCENARIOS)),
        "risk": risk.main,
        "tracking": tracking.main,
        "soak": lambda: soak.main(3 if options.quick else 30),
        "gains": lambda: compare_gains(options.picture.with_name("tunnel.png")),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--quick", action="store_true", help="leave out the largest problems")
    parser.add_argument("--picture", type=Path, default=Path("scaling.png"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for part in options.parts or parts:
        print(f"\n## {part}\n", flush=True)
        parts[part]()


if __name__ == "__main__":
    main()
