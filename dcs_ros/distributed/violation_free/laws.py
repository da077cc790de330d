"""How yᵢᵐ moves, given gᵢᵐ = Σⱼ(cᵢᵐ − cⱼᵐ), which is the slope of the team's cost in yᵢᵐ."""

from dataclasses import dataclass

from dcs_ros.distributed.checks import finite_number, positive_number
from dcs_ros.errors import InputError


@dataclass(frozen=True)
class GradientLaw:
    """ẏ = −k₀ g: the (sub)gradient flow of the team's cost."""

    gain: float

    def __post_init__(self) -> None:
        positive_number("gain", self.gain)

    def rate(self, slope: float) -> float:
        """ẏ for the slope g."""
        return -self.gain * slope

    @property
    def _linear_gain(self) -> float:
        return self.gain


@dataclass(frozen=True)
class FiniteTimeLaw:
    """ẏ = −k₀ sign(g), with the sign made linear for |g| < ``saturation`` against chatter.

    A saturation of 0 gives the pure sign, which in discrete time never settles.
    """

    gain: float
    saturation: float

    def __post_init__(self) -> None:
        positive_number("gain", self.gain)
        if finite_number("saturation", self.saturation) < 0:
            raise InputError(f"saturation: {self.saturation!r} must be at least 0.")

    def rate(self, slope: float) -> float:
        """ẏ for the slope g."""
        return -self.gain * slope / max(abs(slope), self.saturation) if slope else 0.0

    @property
    def _linear_gain(self) -> float:
        return self.gain / self.saturation if self.saturation else self.gain


Law = GradientLaw | FiniteTimeLaw
