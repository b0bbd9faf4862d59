"""Whether the chosen states fall short: some are missing, or the inputs act late."""

import shlex
from dataclasses import dataclass

import numpy as np

from blocks.arguments import Array, Matrix
from blocks.lqr.lagged import Lags
from interconnect.fitting.orders import FALSE_ALARM, Evidence, Search
from interconnect.fitting.simulation import feedback_of, radius_of, respond
from interconnect.fitting.support import lack_of_excitation, stabilises
from interconnect.fitting.text import counted
from interconnect.io.logs.log import Log

_DIFFERENT = 0.15  # between the answers of two models to a step, relative to their size
_SHORTEST, _LONGEST = 5, 200
_CLEAR = 3  # standard errors


@dataclass(frozen=True)
class Shortfall:
    """A richer model fits the log clearly better than x⁺ = A x + B u + c, and answers otherwise.

    Attributes
    ----------
    lags, delay
        Those of the richer model. More than one lag means missing states or noisy sensors.
    destabilises
        Whether the gain of the fit destabilises the richer model. None if there is no gain.
    command
        The command, or for data in memory the call, to use instead.
    """

    lags: int
    delay: int
    destabilises: bool | None
    command: str

    @property
    def cause(self) -> str:
        """What is wrong, as a clause."""
        late = f"the input acts late, by {counted(self.delay, 'sample')}"
        missing = "states are missing, or the sensors are noisy"
        return (
            f"{late}, and {missing}"
            if self.delay and self.lags > 1
            else late
            if self.delay
            else missing
        )

    @property
    def finding(self) -> str:
        """The cause and what it means for the gain, in sentences."""
        gain = {
            None: "",
            True: " The gain destabilises that richer model: do not use it.",
            False: " The gain does not destabilise that richer model, but is not its best.",
        }[self.destabilises]
        return (
            f"{self.cause[0].upper()}{self.cause[1:]}. A model with {counted(self.lags, 'lag')} "
            f"and a delay of {self.delay} fits the log far better, so A and B are wrong.{gain}"
        )

    def __str__(self) -> str:
        return f"{self.finding} Use instead: {self.command}"


def find_shortfall(
    log: Log, search: Search, best: Lags, residuals: Evidence, K: Matrix | None
) -> Shortfall | None:
    """Compare the model of the states with the `best` lagged one."""
    windows, plain = search.windows, search.windows.layout(1)
    if (
        best == plain
        or not residuals.p_value < FALSE_ALARM
        or lack_of_excitation(log, search, best)
    ):
        return None
    own, richer = (
        search.triangle.of(search.columns_of(m)).shrunk(m.first_input) for m in (plain, best)
    )
    theta = richer.theta()
    radius = max(radius_of(feedback_of(best, theta)), 1.001)
    steps = best.delay + int(np.clip(np.log(10) / np.log(radius), _SHORTEST, _LONGEST))
    simple, rich = _step(plain, own.theta(), steps), _step(best, theta, steps)
    rng = np.random.default_rng(0)
    draws = (theta + richer.deviation(rng.normal(size=theta.shape)) for _ in range(10))
    with np.errstate(all="ignore"):
        doubt = np.median([_energy(_step(best, draw, steps) - rich) for draw in draws], axis=0)
        least = np.maximum(_DIFFERENT**2 * _energy(rich), _CLEAR * doubt)
        differs = (_energy(simple - rich) > least)[_SHORTEST - 1 :].any()
    destabilises = None
    if K is not None:
        law = np.zeros((0, 0)), np.zeros((0, K.shape[1])), np.zeros((len(K), 0)), K
        destabilises = not stabilises(law, windows, best, theta)
    if not differs and not destabilises:
        return None
    return Shortfall(best.lags, best.delay, destabilises, _command(log))


def _step(layout: Lags, theta: Matrix, steps: int) -> Array:
    """The answer of the outputs to a step in each input."""
    b = theta[layout.first_input : -1].reshape(layout.lags, layout.inputs, -1).transpose(0, 2, 1)
    drive = np.pad(b, ((layout.delay, steps), (0, 0), (0, 0)))[:steps]
    return respond(feedback_of(layout, theta), drive.cumsum(axis=0))


def _energy(response: Array) -> Array:
    return np.cumsum((response**2).sum(axis=(1, 2)))


def _command(log: Log) -> str:
    options = {"files": [], "states": log.states, "inputs": log.inputs} | log.reading
    files, outputs, inputs = (options.pop(key) for key in ("files", "states", "inputs"))
    if not files:
        others = "".join(f", {name}={value!r}" for name, value in options.items())
        return f"fit(..., outputs={[*outputs]}, inputs={[*inputs]}{others})"
    words = ["algoloop", "fit", *files, "--outputs", *outputs, "--inputs", *inputs]
    for name, value in options.items():
        flag = name.replace("_", "-")
        words += (
            [f"--{flag}" if value else f"--no-{flag}"]
            if isinstance(value, bool)
            else [f"--{flag}", value]
        )
    return shlex.join(words)
