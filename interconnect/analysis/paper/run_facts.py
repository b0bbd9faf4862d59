"""What the statements need to know of one run. Whatever is missing is a failed assumption."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from blocks import RLS, Gate, Policy, PolicyIteration
from blocks.arguments import Array, Matrix
from blocks.lqr.least_squares import as_information, split
from blocks.lqr.lyapunov import is_stable
from blocks.lqr.riccati import require_optimum
from blocks.lqr.stacks import frobenius, norms
from blocks.models import initial_model
from interconnect.analysis.assumptions import EPS, AssumptionError
from interconnect.analysis.paper.constants import Constants, estimate_constants
from interconnect.analysis.paper.dynamics import round_off
from interconnect.analysis.paper.estimation import information_range, tight_bound
from interconnect.analysis.paper.excitation import Persistency, best_persistency
from interconnect.engine.errors import RunError
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.measures.recorded_loop import RecordedLoop
from interconnect.running.simulate import simulate


@contextmanager
def _needed() -> Iterator[None]:
    """Turn a signal or a matrix that cannot be found into the reason that a statement is void."""
    try:
        yield
    except KeyError as error:
        raise AssumptionError(error.args[0]) from None
    except ValueError as error:
        raise AssumptionError(str(error)) from None


@dataclass
class Run:
    """One trace of a loop. Row 0 of each array is t = 1."""

    record: RecordedLoop
    given: Constants | None
    force: bool

    @property
    def t(self) -> Array:
        return self.record.result.t

    def signal(self, role: str, port: str) -> Array:
        with _needed():
            return self.record.signal(role, port)[0]

    @cached_property
    def theta(self) -> Matrix:
        """The true [A B]."""
        with _needed():
            models = self.record.theta[0]
        if (models != models[0]).any():
            raise AssumptionError("the plant varies with time")
        return models[0]

    @cached_property
    def problem(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A, B, Q and R."""
        with _needed():
            return *split(self.theta), *self.record.weights

    @cached_property
    def optimum(self) -> tuple[Matrix, Matrix]:
        """K* and P*."""
        with _needed():
            return require_optimum(*self.problem, "The true plant")

    @cached_property
    def d(self) -> Matrix:
        """The data [x; u]."""
        with _needed():
            return np.hstack([self.signal("plant", "x"), self.record.applied_input()[0]])

    @cached_property
    def w(self) -> Matrix:
        """The noise that the run met: all that the true linear model does not explain."""
        self._block("plant")
        with _needed():
            x_next = self.record.fitting(self._port("plant", "x_next"), self.theta.shape[:1])[0]
        if not np.isfinite(frobenius(w := x_next - self.d @ self.theta.T) + frobenius(self.d)):
            raise AssumptionError("the data overflow")
        return w

    @cached_property
    def noise(self) -> Array:
        """|w_t|."""
        return norms(self.w)

    def require_fading_noise(self) -> None:
        """Stand in for w → 0, which no finite record shows."""
        audible = self.noise * (self.noise > 100 * EPS * frobenius(self.theta) * norms(self.d))
        _, early, _, late = (part.max(initial=0) for part in np.array_split(audible, 4))
        if late > 0.75 * early:
            raise AssumptionError("the noise does not fade within this run")

    @cached_property
    def applied_gains(self) -> Array:
        """The gains that the controller read."""
        n, m = split(self.theta)[1].shape
        with _needed():
            return self.record.fitting(self._source("controller.K"), (m, n))[0]

    @cached_property
    def dither(self) -> float:
        """The largest |u - K x|."""
        x, u = np.split(self.d, [len(self.theta)], axis=1)
        return float(norms(u - np.einsum("tij,tj->ti", self.applied_gains, x)).max())

    @cached_property
    def initial_model(self) -> Matrix:
        """θ̂_0: the model that the estimator, or else the policy, starts from."""
        theta = initial_model(self.record.block("estimator"), self.record.block("policy"))
        if theta is None:
            raise AssumptionError("the loop has no initial model A0, B0")
        return theta

    @cached_property
    def initial_error(self) -> float:
        """|θ̂_0 - θ|."""
        return frobenius(self.initial_model - self.theta)

    @cached_property
    def H0(self) -> Matrix:
        """The prior of the estimator, if that is the paper's and learns from the plant's data."""
        estimator = self._block("estimator", RLS)
        if not all(hasattr(estimator, name) for name in ("A0", "B0", "H0")):
            raise AssumptionError("the estimator lacks the fields A0, B0 and H0 of RLS")
        if getattr(estimator, "forgetting", 1) != 1:
            raise AssumptionError("the estimator forgets")
        for port in ("x", "u", "x_next"):
            if self._port("estimator", port) != self._port("plant", port):
                raise AssumptionError(f"the estimator does not read the plant's own {port}")
        return as_information(estimator.H0, self.theta.shape[1])

    @cached_property
    def excitation(self) -> Persistency:
        return best_persistency(self.d, self.H0)

    @cached_property
    def deviations(self) -> Array:
        """θ̂_t - θ."""
        return self.signal("estimator", "theta") - self.theta

    @cached_property
    def model_errors(self) -> Array:
        """|θ̂_t - θ|."""
        return norms(self.deviations)

    @cached_property
    def information(self) -> tuple[Array, Array]:
        """The square roots of the least and the largest eigenvalue of each H_t."""
        return information_range(self.d, self.H0)

    @cached_property
    def tight_bound(self) -> Array:
        noise, error = self.noise, self.initial_error
        return tight_bound(self.information[0], noise, error, self.H0)

    @cached_property
    def model_round_off(self) -> Array:
        """How far round-off may take a sound least-squares fit from the exact one."""
        least, largest = self.information
        size = frobenius(self.theta) + self.tight_bound
        return np.maximum.accumulate(20 * EPS * np.sqrt(self.t) * largest / least * size)

    def require_policy_iteration(self) -> Any:
        """The policy, if it is the paper's."""
        return self._block("policy", PolicyIteration)

    @cached_property
    def kernels(self) -> Array:
        """P̂_t, if policy iteration made it from the estimates."""
        self.require_policy_iteration()
        if self.record.loop and isinstance(self.record.loop.blocks.get("policy"), Gate):
            raise AssumptionError("a gate chooses the gain")
        if self._port("policy", "theta") != self._port("estimator", "theta"):
            raise AssumptionError("the policy does not read the estimator's model")
        return self.signal("policy", "P")

    @cached_property
    def kernel_errors(self) -> Array:
        """|P̂_t - P*|."""
        return norms(self.kernels - self.optimum[1])

    @cached_property
    def kernel_round_off(self) -> float:
        (A, B), (K, P) = split(self.theta), self.optimum
        return round_off(A + B @ K, P)

    @cached_property
    def constants(self) -> Constants:
        """They depend on the problem and the initial model, and on nothing that was recorded."""
        with _needed():
            return self.given or estimate_constants(*self.problem, radius=self.initial_error)

    def require_on_policy(self) -> None:
        if self._source("controller.K") != self._port("policy", "K") or (
            self._port("plant", "u") != "controller.u"
        ):
            raise AssumptionError("the learned gain does not drive the plant directly")

    @cached_property
    def iterates(self) -> tuple[Array, Array]:
        """The gains and kernels of the policy alone on the true model: Algorithm 1."""
        policy, (A, B) = self.require_policy_iteration(), split(self.theta)
        K = next((K for K in self.signal("policy", "K") if is_stable(A + B @ K)), None)
        if K is None:
            raise AssumptionError("no gain of the run stabilises the plant")
        if not isinstance(policy, Policy):
            raise AssumptionError("the policy is no Policy, so it cannot be given the true model")
        policy = policy.replace(A0=A, B0=B, K0=K, guard="off")
        alone = Diagram({"policy": policy}, inputs={"theta": "policy.theta"})
        try:
            trace: Any = simulate(alone, 30, engine="numpy", inputs={"theta": [self.theta] * 30})
        except RunError as error:
            if not (trace := error.trace) or len(trace.t) < 2:
                raise AssumptionError(f"the policy fails on the true model: {error}") from None
        return trace["policy.K"], trace["policy.P"]

    def _block(self, role: str, kind: type | None = None) -> Any:
        with _needed():
            block, name = self.record.block(role), self.record.name(role)
        if self.record.loop is None or block is None:
            raise AssumptionError(f"the loop has no {role}")
        if kind and not (self.force or isinstance(block, kind)):
            raise AssumptionError(f"the {role} is not {kind.__name__}")
        nodes = schedule_of(self.record.loop).nodes
        if any(
            node.period > 1 for path, node in nodes.items() if path == name or node.block is block
        ):
            raise AssumptionError(f"the {role} does not run at every step")
        return block

    def _port(self, role: str, port: str) -> str:
        with _needed():
            return self._source(f"{self.record.name(role)}.{port}")

    def _source(self, port: str) -> str:
        """The signal that an input reads, or an output itself."""
        schedule = schedule_of(self.record.loop)  # type: ignore[arg-type]
        return schedule.feeds.get(port) or schedule.signals.get(port, port)
