"""The constants of Algorithm 1."""

import math
from dataclasses import dataclass, fields

from dcs_ros.distributed.checks import positive_count, positive_number
from dcs_ros.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    slack_penalty: float = 1.0
    """β at the start."""
    penalty_ratio: float = math.sqrt(2)
    """ρ/β. From √2 up, every inner iteration lowers the augmented Lagrangian (Theorem 1)."""
    growth: float = 1.1
    """γ, by which β grows when the slack has not shrunk enough."""
    shrinkage: float = 0.9
    """ω, the share of its last norm that the slack must come under."""
    multiplier_bound: float = 1e6
    """The largest size of an entry of λ."""
    first_tolerances: tuple[float, float, float] = (1e-2, 1e-2, 1e-1)
    """ε₁, ε₂ and ε₃ of (46) in the first outer iteration. After the k-th they are divided by 2ᵏ."""
    final_tolerances: tuple[float, float, float] = (1e-5, 1e-5, 1e-6)
    """Where they stop falling. The slack's norm must end within the last of them too."""
    first_barrier: float = 1e-2
    final_barrier: float = 1e-6
    """b of (49). It falls with the tolerances."""
    max_iterations: int = 10_000
    """Inner iterations, over all outer ones."""
    time_limit: float | None = None
    """Seconds on the clock for one solve."""

    def __post_init__(self) -> None:
        positive_count("max_iterations", self.max_iterations)
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name.endswith("tolerances"):
                if not isinstance(value, tuple | list) or len(value) != 3:
                    raise InputError(f"{name}: {value!r} must be three numbers.")
                for each in value:
                    positive_number(name, each)
            elif name != "time_limit" or value is not None:
                positive_number(name, value)
        if self.penalty_ratio < math.sqrt(2):
            raise InputError(
                f"penalty_ratio: {self.penalty_ratio} is below √2, so the inner loop may not descend."
            )
        if self.growth <= 1:
            raise InputError(f"growth: {self.growth} must be greater than 1.")
        if self.shrinkage >= 1:
            raise InputError(f"shrinkage: {self.shrinkage} must be below 1.")
