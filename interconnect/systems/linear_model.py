"""What `linearise` returns: SciPy's model, with names, poles and gains."""

from typing import Any

import numpy as np
from scipy import linalg, signal

from blocks.arguments import Matrix


class LinearModel(signal.StateSpace, signal.dlti):
    """A discrete-time `scipy.signal.StateSpace`. Its gains are infinite unless it is stable.

    Attributes
    ----------
    state_names, input_names, output_names
        A name for each entry, such as "policy.P[0,1]".
    state
        The operating point: the state of each block, as `linearise` takes it in `at`.
    """

    state_names: list[str]
    input_names: list[str]
    output_names: list[str]
    state: dict[str, Any]

    @property
    def poles(self) -> np.ndarray:
        """All eigenvalues of A, the largest in magnitude first."""
        poles = np.linalg.eigvals(self.A)
        return poles[np.argsort(-abs(poles), kind="stable")]

    @property
    def spectral_radius(self) -> float:
        """The largest magnitude of a pole: the rate at which a small deviation fades or grows."""
        return float(abs(self.poles).max(initial=0))

    @property
    def dc_gain(self) -> Matrix:
        """The matrix from a constant input to the output at which it settles."""
        return self._response(0).real if self._is_stable() else np.full(self.D.shape, np.inf)

    @property
    def h2_norm(self) -> float:
        """The root mean square of |y| under white noise of unit covariance."""
        if not self._is_stable():
            return np.inf
        spread = (
            linalg.solve_discrete_lyapunov(self.A, self.B @ self.B.T) if len(self.A) else self.A
        )
        return float(np.sqrt(max(np.trace(self.C @ spread @ self.C.T), 0) + np.sum(self.D**2)))

    @property
    def hinf_norm(self) -> float:
        """The largest gain in energy, which is the peak of the frequency response."""
        if not self._is_stable():
            return np.inf
        angles = np.r_[np.linspace(0, np.pi, len(self.A) + 2), abs(np.angle(self.poles))]
        peak = 0.0
        # Each round finds where the response crosses the best level so far, and looks in between.
        while (
            top := max(np.linalg.norm(self._response(a), 2) for a in angles)
        ) > peak * 1.000000001:
            peak, crossings = float(top), self._crossings(top * 1.000000001)
            angles = (np.r_[0, crossings] + np.r_[crossings, np.pi]) / 2
        return peak

    @property
    def peak_gain(self) -> Matrix:
        """For each output and input, the largest |y| under |u| ≤ 1: |D| + Σ |C Aᵏ B|."""
        if not self._is_stable():
            return np.full(self.D.shape, np.inf)
        total, pulses, power = abs(self.D), self.B[None], self.A
        while len(pulses) < 1024:
            pulses, power = np.concatenate([pulses, power @ pulses]), power @ power
        seen = self.C
        for _ in range(20_000):
            total, seen = total + abs(seen @ pulses).sum(axis=0), seen @ power
            if abs(seen).max(initial=0) <= 1e-15 * abs(self.C).max(initial=0):
                return total
        raise ValueError("A pole is too near the unit circle to sum the response to a pulse")

    def _is_stable(self) -> bool:
        if not self.D.size:
            raise ValueError(
                "A gain needs an open input and a named output. Give the diagram both with "
                'diagram.expose({"w": "plant.w"}, {"x": "plant.x"})'
            )
        return self.spectral_radius < 1

    def _response(self, angle: float) -> np.ndarray:
        shifted = np.exp(1j * angle) * np.eye(len(self.A)) - self.A
        return self.C @ np.linalg.solve(shifted, self.B) + self.D

    def _crossings(self, level: float) -> np.ndarray:
        """Angles, among which are all those at which the response has this singular value."""
        A, B, C, D = self.A, self.B / np.sqrt(level), self.C / np.sqrt(level), self.D / level
        (n, m), eye, zeros = B.shape, np.eye, np.zeros
        left = np.block(
            [
                [A, zeros((n, n)), B],
                [zeros((n, n)), eye(n), zeros((n, m))],
                [D.T @ C, zeros((m, n)), D.T @ D - eye(m)],
            ]
        )
        left[n : 2 * n, :n], left[n : 2 * n, 2 * n :] = -C.T @ C, -C.T @ D
        right = linalg.block_diag(eye(n), A.T, zeros((m, m)))
        right[2 * n :, n : 2 * n] = -B.T
        top, bottom = linalg.eigvals(left, right, homogeneous_eigvals=True)
        return np.unique(abs(np.angle(top * bottom.conj())))

    def __repr__(self) -> str:
        if not hasattr(self, "state_names"):  # SciPy's arithmetic made it
            return super().__repr__()
        outputs, inputs = self.D.shape
        poles = [f"{pole if pole.imag else pole.real:.4g}" for pole in self.poles]
        return (
            f"LinearModel, dt = {self.dt}. States: {len(poles)}, inputs: {inputs}, outputs: "
            f"{outputs}\n  states: {_first(self.state_names)}\n  poles: {_first(poles)}"
        )


def _first(words: list[str]) -> str:
    return ", ".join(words[:6] + ["..."] * (len(words) > 6))
