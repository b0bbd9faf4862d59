"""What a model predicts of its own closed loop: the margins, and the answer to a set point."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from blocks.arguments import Array, Matrix, Vector
from blocks.lqr.lqg import closed_loop
from interconnect.fitting.feedback import Feedback

_FREQUENCIES = 1200
_RATES = 2.0 ** -np.arange(1, 17)
_PEAK_RISE = 1.2
_SETTLED = 0.05
_LONGEST = 20_000


@dataclass(frozen=True)
class Margins:
    """How wrong the model may be at one input, with the other loops closed: the worst input's.

    Attributes
    ----------
    gain
        The least and the greatest factor on that input between which the loop stays stable.
    phase, delay
        The phase in degrees, and the further delay in samples, at which it becomes unstable.
    sensitivity
        The peak of the sensitivity function. Above 2 a loop is commonly called fragile.
    """

    gain: tuple[float, float]
    phase: float
    delay: float
    sensitivity: float

    def __str__(self) -> str:
        low, high = (f"{factor:.3g}" for factor in self.gain)
        crossing = f"phase {self.phase:.0f} degrees; delay {self.delay:.3g} samples"
        return (
            f"Margins: gain from {low} to {high} times the model's; "
            f"{crossing if self.phase < np.inf else 'any phase or delay'}; "
            f"peak sensitivity {self.sensitivity:.3g}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class StepResponse:
    """The model's closed loop after one set point steps by 1 at sample 0.

    Attributes
    ----------
    y, u
        `y[t, i, j]` is the change of output i when set point j steps, and `u` that of input i.
    final
        Where each output ends after its own step. It is 1 unless too few inputs hold it there.
    overshoot, settling
        How far each goes past that, as a share of it, and the samples until it stays within 5%.
        That is NaN if it takes longer than the simulation, which ends after 20,000 samples.
    """

    y: Array
    u: Array
    final: Vector
    overshoot: Vector
    settling: Vector


def margins(feedback: Feedback) -> Margins:
    """The margins of a controller on its own model."""
    frequencies, sensitivities = _sensitivities(feedback)
    factors, phases, delays = [0.0, np.inf], [np.inf], [np.inf]
    with np.errstate(all="ignore"):
        for S in sensitivities.T:  # the loop gain is 1 / S - 1
            real = np.r_[_at_zeros(S.imag, S), S[0], S[-1]].real
            factors += [*(real / (real - 1))]
            crossing = _at_zeros(S.real - 0.5, S)
            lags = np.angle(1 - 1 / crossing)
            phases += [*np.degrees(np.abs(lags))]
            delays += [*(lags % (2 * np.pi) / _at_zeros(S.real - 0.5, frequencies))]
    low, high = max(f for f in factors if f < 1), min(f for f in factors if f > 1)
    gain = float(low) if low > 1e-6 else 0.0, float(high) if high < 1e9 else np.inf
    return Margins(gain, float(min(phases)), float(min(delays)), float(np.abs(sensitivities).max()))


def with_integral_action(feedback: Feedback) -> Feedback:
    """The fastest integral action that raises the peak sensitivity by at most a fifth."""

    def peak(rate: float) -> float:
        return float(np.abs(_sensitivities(feedback._replace(rate=rate), 200)[1]).max())

    most = _PEAK_RISE * max(peak(0), 1)
    return feedback._replace(rate=float(next((r for r in _RATES if peak(r) <= most), _RATES[-1])))


def step_response(feedback: Feedback) -> StepResponse:
    """Simulate until every output has settled."""
    n, (A, B, C) = feedback.layout.outputs, feedback.layout.system(feedback.coefficients)
    _, b, c, d = feedback.system()
    F, G = closed_loop(A, B, C, feedback.law()), np.vstack([B @ d[:, n:], b[:, n:]])
    to_u, states = np.hstack([d[:, :n] @ C, c]), np.zeros(G.shape)
    final = np.array(np.linalg.solve(np.eye(len(F)) - F, G)[:n].diagonal(), float)
    size = np.maximum(np.abs(final), 1e-9)
    y, u, settling = [], [], np.zeros(n)
    for t in range(_LONGEST):
        y.append(states[:n])
        u.append(to_u @ states + d[:, n:])
        settling[np.abs(states[:n].diagonal() - final) > _SETTLED * size] = t + 1
        if t >= 3 * settling.max() + 10:
            break
        states = F @ states + G
    own = np.array(y).diagonal(axis1=1, axis2=2)
    overshoot = np.maximum(((own - final) * np.sign(final)).max(axis=0) / size, 0)
    settling[settling == _LONGEST] = np.nan
    return StepResponse(np.array(y), np.array(u), final, overshoot, settling)


def _sensitivities(feedback: Feedback, count: int = _FREQUENCIES) -> tuple[Vector, Matrix]:
    """Frequencies from 0 to π, and at each the diagonal of the sensitivity at the inputs."""
    (A, B, C), law = feedback.layout.system(feedback.coefficients), feedback.law()
    F, (scale, _) = linalg.matrix_balance(closed_loop(A, B, C, law), permute=False, separate=True)
    T, U = linalg.schur(F, "complex")
    into = U.conj().T @ (np.pad(B, ((0, len(law[0])), (0, 0))) / scale[:, None])
    out = np.hstack([law[3] @ C, law[2]]) * scale @ U
    slowest = max(np.abs(1 - T.diagonal()).min(), 1e-9)
    grid = np.geomspace(min(slowest / 100, 1e-3), np.pi, count), np.linspace(0, np.pi, count // 4)
    frequencies = np.unique(np.concatenate([*grid, np.abs(np.angle(T.diagonal()))]))
    points = np.exp(1j * frequencies)[:, None]
    solved = np.zeros((len(T), len(points), into.shape[1]), complex)
    for i in reversed(range(len(T))):  # back substitution, at all frequencies at once
        solved[i] = (into[i] + np.tensordot(T[i, i + 1 :], solved[i + 1 :], 1)) / (points - T[i, i])
    return frequencies, 1 + np.einsum("ji,ifj->fj", out, solved)


def _at_zeros(curve: Vector, values: np.ndarray) -> np.ndarray:
    """The values, interpolated where a curve changes its sign."""
    at = np.flatnonzero(curve[:-1] * curve[1:] < 0)
    share = curve[at] / (curve[at] - curve[at + 1])
    return np.asarray(values[at] + share * (values[at + 1] - values[at]))
