"""Each case's figures over its runs, and the tables that show them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from dcs_ros.campaign.cases import Case
from dcs_ros.campaign.intervals import CONFIDENCE, Proportion, Sample
from dcs_ros.campaign.runs import Run, Status
from dcs_ros.campaign.violations import KINDS
from dcs_ros.view.tables import aligned


@dataclass(frozen=True)
class Violations:
    """How often one kind of constraint was broken, by run and by check."""

    runs: Proportion  # with at least one
    checks: Proportion  # of one constraint at one step, which is what safety.risk bounds


@dataclass(frozen=True)
class Summary:
    """The statistics of one case, over all its runs."""

    swept: Mapping[str, str]
    risk: float
    success: Proportion
    statuses: Mapping[str, int]
    arrival_time: Sample  # s, of the runs that arrived
    effort: Sample  # m²/s³, likewise
    min_separation: float | None
    min_clearance: float | None
    uncertified_steps: int
    violations: Mapping[str, Violations]

    @classmethod
    def of(cls, case: Case, runs: Sequence[Run]) -> "Summary":
        def known(name: str) -> list[float]:
            return [value for run in runs if (value := getattr(run, name)) is not None]

        statuses = Counter(run.status for run in runs)
        return cls(
            swept=dict(case.swept),
            risk=case.risk,
            success=Proportion.of(statuses["arrived"], len(runs)),
            statuses={status: statuses[status] for status in get_args(Status)},
            arrival_time=Sample.of(known("arrival_time")),
            effort=Sample.of(known("effort")),
            min_separation=min(known("min_separation"), default=None),
            min_clearance=min(known("min_clearance"), default=None),
            uncertified_steps=sum(run.uncertified_steps for run in runs),
            violations={kind: _violations(kind, runs) for kind in KINDS},
        )


def _violations(kind: str, runs: Sequence[Run]) -> Violations:
    counts = [count for run in runs if (count := run.violations.get(kind)) and count.checks]
    return Violations(
        Proportion.of(sum(count.broken > 0 for count in counts), len(counts)),
        Proportion.of(sum(count.broken for count in counts), sum(count.checks for count in counts)),
    )


def tables(summaries: Sequence[Summary]) -> str:
    keys = list(summaries[0].swept)
    outcomes = [[*keys, "Arrived", "Success, %", "Arrival, s", "Effort, m²/s³", "Separation, m", "Failures"]]
    violations = [[*keys, "Constraints", "Broken in", "Runs, %", "Broken checks", "Rate per check"]]
    for case in summaries:
        failures = [f"{count} {name}" for name, count in case.statuses.items() if count and name != "arrived"]
        outcomes.append(
            [
                *case.swept.values(),
                *_proportion(case.success, 100, ".3g"),
                _mean(case.arrival_time),
                _mean(case.effort),
                "-" if case.min_separation is None else f"{case.min_separation:.3f}",
                ", ".join(failures) or "-",
            ]
        )
        violations += [
            [*case.swept.values(), kind, *_proportion(of.runs, 100, ".3g"), *_proportion(of.checks, 1, ".1e")]
            for kind, of in case.violations.items()
            if of.runs.trials
        ]
    note = f"Brackets and ± are {CONFIDENCE:.0%} intervals. A check is one constraint at one step. "
    shown = [aligned(cells) for cells in (outcomes, violations) if len(cells) > 1]
    return "\n\n".join([*shown, note + "A flight ends at its first collision."])


def _proportion(share: Proportion, scale: float, style: str) -> tuple[str, str]:
    counts = f"{share.count:,} of {share.trials:,}"
    if share.rate is None:
        return counts, "-"
    rate, low, high = (format(scale * x, style) if x else "0" for x in (share.rate, share.low, share.high))
    return counts, f"{rate} [{low}, {high}]"


def _mean(sample: Sample) -> str:
    if sample.mean is None:
        return "-"
    return f"{sample.mean:.2f}" + ("" if sample.high is None else f" ± {sample.high - sample.mean:.2f}")
