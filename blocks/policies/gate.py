"""A policy around a policy, which lets through only gains that the data prove safe.

docs/gate.md states the guarantee and proves it. It names the constants and the tests made here.
"""

from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Array, Matrix, Vector, as_matrix
from blocks.block import Block, Shapes
from blocks.composite import Composite, Parts
from blocks.lqr.confidence import (
    as_deviations,
    as_risk,
    error_radius,
    noise_length,
    require_one_noise,
)
from blocks.lqr.lyapunov import lyapunov, radius_bound
from blocks.lqr.robust import is_solution, proves, robust_kernel
from blocks.lqr.rounded import EPS, exact, is_positive
from blocks.lqr.sums import Sums, lengths, no_sums
from blocks.ports import output, source
from blocks.primitives import solve
from blocks.signals.constant import Constant
from blocks.signals.envelope import Envelope, as_envelope, levels

_SHORTEST = 1 / 16  # of the way to the policy's gain
_DECAY = 0.25  # the share of the fitted loop's decay that a proof claims for every loop
_SAVED = 0.875  # the share of a proof's decay that is saved up to pay for switches
_RESERVE = 100.0  # the most credit that is left after a switch
_LIMIT = 1e15  # on the eigenvalues of P, on the time constant of its decay, and on the credit


class Gate(Composite):
    """Move from a stabilising gain toward a policy's gain, only as far as the data certify.

    If the plant is linear and the noise is as stated, every gain that it gives stabilises the
    plant, and the loop is input-to-state stable although the gain switches. With `noise_std` this
    holds with the chosen confidence, and with `noise_bound` always. The policy may do anything.

    Inputs: `x`, `u`, `x_next`, and those of the policy. Outputs: the gain `K`; the `fraction` of
    the way to the policy's last gain that it has just gone, which is 0 if it stayed; and `refuted`.
    That turns true for good once the data refute the stated noise, and the gain is then `K0` again.
    The policy's own outputs are `learner.K` and so on.

    Parameters
    ----------
    policy
        Any block that gives `K`.
    K0
        A gain that you know to stabilise the plant.
    noise_std
        The standard deviation of Gaussian noise that is independent of the past and between
        states: a number, or one for each state.
    noise_bound
        Or a bound on the Euclidean norm |w_t| of any noise: a number, or a function of t.
    confidence
        With `noise_std`, the probability that the guarantee holds for a whole run of any length.
    """

    policy: Block
    K0: Matrix
    noise_std: Vector | None = None
    noise_bound: Envelope | None = None
    confidence: float = 0.99

    def validate(self) -> dict[str, Any]:
        if not isinstance(self.policy, Block):
            raise TypeError(
                "policy must be a block that is already built, such as PolicyIteration(A0, B0, Q, "
                f"R), but is {self.policy!r:.60}"
            )
        require_one_noise(self.noise_std, self.noise_bound)
        as_risk(self.confidence)
        declared = self.policy.shapes().get("K", ())
        K0 = as_matrix("K0", self.K0, *(s if isinstance(s, int) else None for s in declared[:2]))
        if self.noise_std is None:
            return {"K0": K0, "noise_bound": as_envelope("noise_bound", self.noise_bound)}
        return {"K0": K0, "noise_std": as_deviations(self.noise_std, K0.shape[1])}

    def shapes(self) -> Shapes:
        m, n = self.K0.shape
        return {"x": (n,), "u": (m,), "x_next": (n,), "K": (m, n)}

    def parts(self) -> Parts:
        switch = Switch(self.K0, as_risk(self.confidence), self.noise_std)
        blocks, wires = {"learner": self.policy, "gate": switch}, {"learner.K": ("gate.proposed",)}
        bound = self.noise_bound or 0.0
        blocks["bound"] = _Schedule(bound) if callable(bound) else Constant(bound)
        outputs = {name: f"gate.{name}" for name in ("K", "fraction", "refuted")}
        return Parts(blocks, wires | {"bound.value": ("gate.bound",)}, outputs)


class Proof(NamedTuple):
    """A Lyapunov function xᵀ P x that loses the share `decay` of its value in each step."""

    P: Matrix
    decay: float


class GateState(NamedTuple):
    """The data, and the gain in use. Its proof has no decay while the gain is the user's."""

    sums: Sums
    energy: float  # Σ noise_bound²
    K: Matrix
    proof: Proof
    credit: float  # the factor by which the next P may exceed this one
    trial: float  # the fraction to try next
    fraction: float
    refuted: bool


class Switch(Block):
    """The part of `Gate` that decides. In each step it tries one gain on the way to `proposed`."""

    _equation = r"move $K_t$ as far as is certified"

    K0: Matrix
    risk: float
    deviations: Vector | None = None

    def shapes(self) -> Shapes:
        m, n = self.K0.shape
        return {"x": (n,), "u": (m,), "x_next": (n,), "proposed": (m, n), "K": (m, n)}

    def initial_state(self) -> GateState:
        m, n = self.K0.shape
        proof = Proof(np.zeros((n, n)), 0.0)
        return GateState(no_sums(2 * n + m), 0.0, self.K0, proof, _RESERVE, 1.0, 0.0, False)

    @output
    def K(self, state: GateState) -> Matrix:
        return state.K

    @output
    def fraction(self, state: GateState) -> float:
        return state.fraction

    @output
    def refuted(self, state: GateState) -> bool:
        return state.refuted

    def update(
        self, state: GateState, x: Vector, u: Vector, x_next: Vector, proposed: Matrix, bound: float
    ) -> GateState:
        size, energy = len(x) + len(u), state.energy + bound * bound
        sums = state.sums.added(np.concatenate((x, u)), x_next)
        credit = min(state.credit / (1 - _SAVED * state.proof.decay), 4 * _LIMIT)
        shorter = state.trial / 2 if state.trial > _SHORTEST else 1.0
        stay = GateState(sums, energy, state.K, state.proof, credit, shorter, 0.0, state.refuted)
        if state.refuted or not sums.determine(size):
            return stay

        theta, whitening = sums.fit(size), solve(sums.root[:size, :size].T, np.eye(size))
        spread, refuted = self._spread(sums, energy, theta, whitening)
        if refuted:
            return GateState(sums, energy, self.K0, state.proof, credit, shorter, 0.0, True)

        K = state.K + state.trial * (proposed - state.K)
        feedback = np.vstack((np.eye(len(x)), K))
        proof = _proof(theta @ feedback, np.diag(spread), whitening @ feedback)
        if proof.decay == 0:
            return stay
        left = credit / _jump(state.proof, proof)
        if not left >= 1:
            return stay._replace(trial=state.trial)  # a short move would only spend the credit
        return GateState(sums, energy, K, proof, min(left, _RESERVE), 1.0, state.trial, False)

    def _spread(
        self, sums: Sums, energy: float, theta: Matrix, whitening: Matrix
    ) -> tuple[Vector, bool]:
        """The s with θ = θ̂ + diag(s) Φ `whitening`, and whether the data refute the noise."""
        n, size = theta.shape
        data, residuals = lengths(sums.root), lengths(sums.root[size:, size:])
        round_off = 8 * EPS * (sums.steps + size) * (np.abs(theta) @ data[:size] + data[size:])
        if self.deviations is None:
            most = np.sqrt(energy) + np.linalg.norm(round_off)
            hidden = most**2 - residuals @ residuals
            return np.sqrt(max(hidden, 0.0)) * np.ones(n), hidden < 0
        radius = error_radius(data[:size], lengths(whitening), n, self.risk)
        most = self.deviations * noise_length(sums.steps, n, self.risk) + round_off
        return self.deviations * radius + np.sqrt(n) * round_off, (residuals - most).max() > 0


def _proof(F: Matrix, L: Matrix, C: Matrix) -> Proof:
    """A proof for all the closed loops F + L Φ C with ‖Φ‖₂ ≤ 1. Without one, its decay is zero."""
    none, identity = Proof(np.zeros(F.shape), 0.0), np.eye(len(F))
    decay = _DECAY * (1 - min(radius_bound(F), 1.0) ** 2)
    if not decay > 1 / _LIMIT:
        return none
    rate = np.sqrt(1 - 1.01 * decay)  # a little faster than is claimed, for round-off
    # With this weight P tends to the fit's own Lyapunov matrix as L shrinks. So it settles when the
    # gain does, however unevenly the data explore, and switches cost almost nothing.
    weight = 20 / decay * np.trace(L @ lyapunov(F / rate, identity) @ L) + 1e-200
    equation = F / rate, L / rate, identity + weight * C.T @ C, weight
    P = robust_kernel(*equation)
    if not is_solution(P, *equation):  # it might still pass, but then round-off would decide
        return none
    if not (is_positive(P - identity / 2) and np.trace(P) < _LIMIT):
        return none
    proved = proves(P, exact(decay * P), exact(F), L, exact(C), (1 - decay) * weight)
    return Proof(P, decay) if proved else none


def _jump(old: Proof, new: Proof) -> float:
    """A factor by which the new P exceeds the old one at most."""
    if old.decay == 0:
        return 1.0
    jump = 1.0001 * radius_bound(solve(old.P, new.P))
    return jump if is_positive(jump * old.P - new.P) else np.inf


class _Schedule(Block):
    """A bound on the noise that is a function of time. Output: `value`."""

    bound: Envelope

    @source
    def value(self, t: Array) -> Array:
        return levels("noise_bound", self.bound, t)[:, 0]
