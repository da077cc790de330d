"""The outcome of planning, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from dcs_ros.errors import InputError
from dcs_ros.solvers.policy import FullPolicy, Policy
from dcs_ros.solvers.problem import Status

FORMAT = 1
_ARRAYS = ("mean", "covariance", "feedforward", "gains", "joint_covariance")


@dataclass(frozen=True, eq=False)
class Plan:
    """A policy for each drone, by name. Unless it is ``solved`` there are none, and ``reason`` says why."""

    status: Status
    policies: Mapping[str, Policy] = field(default_factory=dict)
    cost: float | None = None
    rounds: int = 0
    reason: str = ""
    # m: the team's largest primal and dual residuals in each round
    residuals: tuple[tuple[float, float], ...] = ()
    solver_seconds: float = 0.0


def save_plan(plan: Plan, path: Path) -> None:
    arrays: dict[str, Any] = {
        f"{name}/{key}": getattr(policy, key) for name, policy in plan.policies.items() for key in _ARRAYS
    }
    np.savez_compressed(path, format=FORMAT, **arrays)


def load_plan(path: str | PathLike[str]) -> dict[str, Policy]:
    """The policies in a ``plan.npz``, by drone."""
    from zipfile import BadZipFile

    try:
        with np.load(path, allow_pickle=False) as file:
            version = int(file["format"])
            names = [key.removesuffix("/mean") for key in file.files if key.endswith("/mean")]
            if version == FORMAT:
                return {name: FullPolicy(*(file[f"{name}/{key}"] for key in _ARRAYS)) for name in names}
    except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(f"{path}: cannot be read as a plan: {error}") from None
    raise InputError(f"{path}: this dcs_ros reads plans of format {FORMAT}, not {version}. Upgrade it.")
