"""Disturbance-feedback policies, and the distributions that they lead to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Policy(ABC):
    """u_k = feedforward[k] + Σ_{l≤k} gains[k, l] d_l, with d_0 = x_0 − mean[0] and d_l = w_{l−1}."""

    mean: Array  # (T+1, n)
    covariance: Array  # (T+1, n, n)
    feedforward: Array  # (T, m)

    @property
    @abstractmethod
    def gains(self) -> Array:
        """(T, T, m, n), zero where l > k."""

    @property
    @abstractmethod
    def joint_covariance(self) -> Array:
        """Of (x_k, u_k), (T+1, n+m, n+m). The last step has no input."""

    def cost(self, Q: Matrix, R: Matrix, goal: Vector) -> float:
        """E Σ_{k<T} (x_k − goal)ᵀQ(x_k − goal) + u_kᵀRu_k."""
        error = self.mean[:-1] - goal
        states = error.T @ error + self.covariance[:-1].sum(0)
        inputs = self.feedforward.T @ self.feedforward + self.joint_covariance[:, len(Q) :, len(Q) :].sum(0)
        return float((Q * states).sum() + (R * inputs).sum())


@dataclass(frozen=True, eq=False)
class RiccatiPolicy(Policy):
    """A policy whose gains factor as gains[k, l] = K_k F_{k−1} ⋯ F_l, with F = A + BK.

    Optimal gains always do. The sum over past disturbances is then K_k (x_k − mean[k]): the distance from
    the mean is those disturbances, each carried forward through the closed loop.
    """

    feedback: Array  # K, (T, m, n)
    A: Matrix
    B: Matrix

    @property
    def gains(self) -> Array:
        T, m, n = self.feedback.shape
        gains = np.zeros((T, T, m, n))
        response = np.tile(np.eye(n), (T, 1, 1))
        for k, K in enumerate(self.feedback):
            gains[k, : k + 1] = K @ response[: k + 1]
            response[: k + 1] = (self.A + self.B @ K) @ response[: k + 1]
        return gains

    @property
    def joint_covariance(self) -> Array:
        T, m, n = self.feedback.shape
        lift = np.tile(np.eye(n + m, n), (T + 1, 1, 1))
        lift[:-1, n:] = self.feedback
        return np.asarray(lift @ self.covariance @ lift.swapaxes(1, 2))

    def control(self, k: int, state: Vector) -> Vector:
        return np.asarray(self.feedforward[k] + self.feedback[k] @ (state - self.mean[k]))


@dataclass(frozen=True, eq=False)
class FullPolicy(Policy):
    """A policy whose gains have no assumed structure."""

    _gains: Array
    _joint_covariance: Array

    @property
    def gains(self) -> Array:
        return self._gains

    @property
    def joint_covariance(self) -> Array:
        return self._joint_covariance
