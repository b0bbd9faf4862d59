"""How well a model simulates data that it was not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Array, Matrix, Vector
from blocks.lqr.lagged import Lags
from interconnect.fitting.orders import FALSE_ALARM, Evidence
from interconnect.fitting.simulation import (
    feedback_of,
    impulse_response,
    radius_of,
    respond,
    stretches,
)
from interconnect.fitting.text import counted, wrapped
from interconnect.fitting.windows import Triangle, Windows, joined

POOR_FIT = 30
_PARTS = 4
_HORIZONS = 1, 2, 5, 10, 20, 50, 100, 200, 500
_GROWTH = 10  # the most that an unstable model may magnify an error over the horizon
_HARD = 50  # a horizon is long enough once "no change" fits no better than this
_NOTABLE = 0.05  # a share of a variance


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Each quarter of the log, simulated by a model that was fitted to the other three.

    Attributes
    ----------
    fit
        100 (1 - |y - ŷ| / |y - mean y|) for each output or state: 100 is perfect, and 0 is no
        better than the mean. NaN if the log is too short to leave a part out.
    horizon
        None for a free run. If the model is unstable or integrates, the number of steps ahead
        that each sample is predicted.
    simulation
        ŷ for each row of the log, and NaN where there is none.
    explained, p_value
        The share of each residual's variance that a longer past of the outputs and inputs still
        explains, and the chance of as much if the residuals were independent noise.
    """

    fit: Vector
    horizon: int | None
    simulation: Matrix
    explained: Vector
    p_value: float

    @property
    def white(self) -> bool:
        """False if the past explains at least 5% of a residual, and luck is ruled out at 0.1%."""
        return not (self.p_value < FALSE_ALARM and self.explained.max() >= _NOTABLE)

    @property
    def mean_fit(self) -> float:
        """The mean of `fit` over the signals that vary."""
        known = self.fit[~np.isnan(self.fit)]
        return float(known.mean()) if len(known) else np.nan

    @property
    def method(self) -> str:
        """How the simulation was made, in words."""
        return "free run" if self.horizon is None else f"{counted(self.horizon, 'step')} ahead"

    def to_dict(self) -> dict[str, Any]:
        """All but the simulation."""
        names = "fit", "horizon", "explained", "p_value", "white"
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        return f"Validation: fit {self.mean_fit:.0f}%, {self.method}"

    def __str__(self) -> str:
        fits = ", ".join("below -1000%" if f < -1000 else f"{f:.1f}%" for f in self.fit)
        why = ", as the model is unstable, integrates or is slow" * (self.horizon is not None)
        simulated = (
            "the log is too short to leave a part out, or nothing in it changes."
            if np.isnan(self.mean_fit)
            else f"fit {fits} to data left out of the fit ({self.method}{why}). 100% is perfect, "
            "and 0% is no better than the mean."
        )
        simulated += " That is poor." * (self.mean_fit < POOR_FIT)
        if np.isnan(self.p_value):
            residuals = "The log is too short to test the residuals."
        elif self.white:
            residuals = "The past explains no notable part of the residuals."
        else:
            shares = ", ".join(f"{share:.0%}" for share in self.explained)
            residuals = f"The past still explains {shares} of the residuals' variance."
        return wrapped(f"Validation: {simulated} {residuals}")


class Parts(NamedTuple):
    """The transitions of a log in consecutive parts, and the regression of each."""

    times: list[np.ndarray]
    triangles: list[Triangle]

    @classmethod
    def of(cls, windows: Windows, layout: Lags) -> "Parts":
        """Cut a log into quarters."""
        times = np.array_split(windows.times(layout), _PARTS)
        return cls(times, [windows.regression(t, layout) for t in times])

    def dispersion(self) -> float:
        """How far the parts' own models scatter, as a multiple of the variance that noise explains.

        That is Chow's F. It is near 1 for a linear plant with steady noise, and 1 for a short log.
        """
        whole = joined(self.triangles)
        size, n = whole.size, whole.targets
        if min(part.rows for part in self.triangles) < 2 * size:
            return 1.0
        within = joined([part._replace(R=part.R[size:, size:]) for part in self.triangles]).R
        rise = (np.linalg.solve(within.T, whole.R[size:, size:].T) ** 2).sum() / n - 1
        return float(rise * (whole.rows - _PARTS * size) / ((_PARTS - 1) * size))

    def models(self, estimate: Callable[[np.ndarray, Triangle], Matrix]) -> list[Matrix]:
        """For each part, a model of the others. There are none if those are too short."""
        others = [[j for j in range(_PARTS) if j != i] for i in range(_PARTS)]
        triangles = [joined([self.triangles[j] for j in kept]) for kept in others]
        if min(t.rows - t.size for t in triangles) < 1 or not all(map(len, self.times)):
            return []
        times = (np.concatenate([self.times[j] for j in kept]) for kept in others)
        return [*map(estimate, times, triangles)]


def validate(
    windows: Windows, layout: Lags, parts: Parts, models: Sequence[Matrix], residuals: Evidence
) -> Validation:
    """Simulate each part with the model that has not seen it."""
    n, errors = layout.outputs, np.full(windows.y.shape, np.nan)
    horizon = _horizon(windows, layout, parts, models) if models else None
    with np.errstate(all="ignore"):
        for times, theta in zip(parts.times, models, strict=False):
            a, one_step = feedback_of(layout, theta), windows.residuals(times, layout, theta)
            for run in stretches(times):
                error = (
                    respond(a, one_step[run])
                    if horizon is None
                    else _ahead(a, one_step[run], horizon)
                )
                errors[times[run] + 1] = np.where(np.isnan(error), np.inf, error)
        known = ~np.isnan(errors[:, 0])
        fit = _percent(windows.y[known], errors[known]) if known.any() else np.full(n, np.nan)
        fit[windows.still[:n]] = np.nan
        simulation = windows.centre[:n] + windows.spread[:n] * (windows.y - errors)
    return Validation(fit, horizon, simulation, *residuals)


def _percent(y: Matrix, errors: Matrix) -> Vector:
    spread = [max(np.linalg.norm(column - column.mean()), 1e-300) for column in y.T]
    return np.asarray(100 * (1 - np.sqrt(np.einsum("ti,ti->i", errors, errors)) / spread))


def _ahead(a: Array, one_step: Matrix, horizon: int) -> Matrix:
    """The errors `horizon` steps ahead. The first rows can only be predicted from nearer."""
    errors = np.zeros(one_step.shape)
    for age, response in enumerate(impulse_response(a, min(horizon, len(one_step)))):
        errors[age:] += one_step[: len(one_step) - age] @ response.T
    return errors


def _horizon(windows: Windows, layout: Lags, parts: Parts, models: Sequence[Matrix]) -> int | None:
    """None if the models forget an error within a part. Otherwise a horizon that is hard."""
    radii, length = [radius_of(feedback_of(layout, m)) for m in models], len(parts.times[-1])
    radius = max(radii)
    if np.median(radii) < 1 - 1 / (length + 1) and radius < 1 + 1 / length:
        return None
    chosen, times = 1, np.concatenate(parts.times)
    for horizon in _HORIZONS:
        later = times[windows.depth[times] >= horizon] + 1
        if horizon * np.log(max(radius, 1)) > np.log(_GROWTH) or 2 * len(later) < len(times):
            break
        if horizon > max(length / 4, 1):
            break
        chosen, y = horizon, windows.y[later]
        if _percent(y, y - windows.y[later - horizon]).mean() < _HARD:
            break
    return chosen
