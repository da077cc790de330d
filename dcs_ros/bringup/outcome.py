"""How a flight ended, in words. ``dcs sim``, ``dcs launch`` and ``ros2 launch`` all say the same."""

from collections.abc import Callable

from dcs_ros.results import ResultFolder
from dcs_ros.scenario import Scenario
from dcs_ros.sim.result import misses_in

Say = Callable[[str], None]
MOST_NAMED = 3


def tell_outcome(folder: ResultFolder, say: Say, warn: Say) -> bool:
    """Say how the flight ended and where its results are. Return whether the team arrived."""
    if not folder.summary.exists():
        warn(f"aborted: the plant ended without a summary. What it logged is in {folder.path}")
        return False
    summary = folder.read_summary()
    figures = [f"{summary['uncertified_steps']} uncertified steps"]
    if summary["min_separation"] is not None:
        figures.insert(0, f"least separation {summary['min_separation']:.3f} m")
    if summary["tracking_error_rms"] is not None:
        figures.insert(0, f"tracking error {summary['tracking_error_rms']:.3f} m rms")
    for miss in misses_in(summary):
        warn(f"warning: {miss}.")
    if surprises := summary.get("surprises"):
        named = "; ".join(surprises[:MOST_NAMED] + ["and more"] * (len(surprises) > MOST_NAMED))
        count = f"{len(surprises)} surprise{'s' * (len(surprises) > 1)}"
        warn(f"warning: {count}, which the risk bound does not cover. {named}.")
    late = sum(summary["uncertified_by_cause"].get(cause, 0) for cause in ("overrun", "no_command"))
    if summary.get("lockstep") is False and late > summary["steps"]:
        remedy = "use a faster one, or a longer dt" if summary.get("vehicles") else "use --lockstep"
        warn(f"warning: {late} steps were late. If this machine cannot keep up, {remedy}.")
    arrived = bool(summary["status"] == "arrived")
    if arrived:
        say(f"arrived in {summary['arrival_time']:g} s: {', '.join(figures)}")
    else:
        warn(f"{summary['status']}: {summary['reason']}")
    say(f"results: {folder.path}")
    return arrived


def account_for_vehicles(scenario: Scenario, folder: ResultFolder, warn: Say) -> bool:
    """Say how each vehicle's flight ended. Returns whether all were last seen on the ground, disarmed."""
    from dcs_ros.vehicles.logbook import last_rows
    from dcs_ros.vehicles.status import PARKED

    rows = last_rows(folder.path)
    names = [scenario.drones[index].name for index in scenario.vehicles]
    doubtful = [name for name in names if name not in rows or rows[name]["phase"] not in PARKED]
    for name in doubtful:
        row = rows.get(name)
        last = f"was last heard {row['phase']}: {row['detail'] or row['fault']}" if row else "was never heard"
        warn(f"warning: {name} {last.rstrip(': ')}.")
    if down := [name for name in names if name not in doubtful]:
        warn(f"on the ground: {', '.join(down)}")
    return not doubtful
