"""The transitions of a log as a regression, about their mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from blocks.arguments import Matrix, Vector
from interconnect.io.logs.log import Log

ROUND_OFF = 1e-14
_SIZES = 1e-100, 1e100  # their squares, summed, stay far inside the range of a float


@dataclass(frozen=True)
class Regression:
    """Rows [x u 1 x_next], less `centre`. Without a constant term there is no 1, and no shift.

    Attributes
    ----------
    size
        The number of regressors, which come first in a row.
    spread
        The root mean square of each regressor, and 1 for one that never moves.
    levels, directions
        The singular values, largest first, and the right singular vectors of the regressors,
        each in units of its spread, divided by the root of the number of rows.
    span
        The factor by which a state grows, from the smallest tenth of its sizes to its peak.
    """

    names: tuple[str, ...]
    rows: Matrix
    states: int
    size: int
    centre: Vector
    spread: Vector
    still: np.ndarray
    levels: Vector
    directions: Matrix
    span: float

    @classmethod
    def of(cls, log: Log, constant: bool) -> Self:
        """Lay out the usable transitions."""
        x, u, x_next = log.transitions()
        names, (count, states) = log.states + log.inputs, x.shape
        rows = np.hstack([x, u, np.ones((count, int(constant))), x_next])
        signals, size = rows[:, : len(names)], len(names) + constant
        low, high = np.transpose([(column.min(), column.max()) for column in signals.T])
        largest = np.maximum(-low, high)
        require_moderate(names, largest)
        require_moderate(log.states, np.array([np.abs(column).max() for column in x_next.T]))
        centre = signals.mean(axis=0) if constant else np.zeros(len(names))
        still = high - low <= ROUND_OFF * largest if constant else largest == 0
        signals -= centre
        signals[:, still] = 0
        rows[:, size:] -= centre[:states]

        root = np.zeros((size, size))
        root[: min(count, size)] = np.linalg.qr(rows[:, :size], mode="r") / np.sqrt(count)
        spread = np.linalg.norm(root, axis=0)
        spread[spread == 0] = 1
        _, levels, directions = np.linalg.svd(root / spread)
        span = max(map(growth, x.T))
        return cls(names, rows, states, size, centre, spread, still, levels, directions, span)

    def residuals(self, theta: Matrix) -> Matrix:
        """What a model of these rows leaves unexplained."""
        return self.rows[:, self.size :] - self.rows[:, : self.size] @ theta.T

    def condensed(self, parts: int) -> tuple[Matrix, np.ndarray]:
        """`size` rows for each part of the record, and the number of the last row of each part.

        They are the part's rows after an orthogonal transformation, without those in which it
        leaves no regressor. So they have the same sums d dᵀ and x_next dᵀ, which is all that
        least squares takes from data.
        """
        pieces = np.array_split(self.rows, parts)
        rows = np.zeros((parts, self.size, self.rows.shape[1]))
        for kept, piece in zip(rows, pieces, strict=True):
            kept[: len(piece)] = np.linalg.qr(piece, mode="r")[: self.size]
        return rows.reshape(parts * self.size, -1), np.cumsum([len(piece) for piece in pieces])


def growth(column: Vector) -> float:
    """The factor by which a signal grows, from the smallest tenth of its sizes to its peak."""
    sizes = np.abs(column[: np.abs(column).argmax() + 1])
    sizes = sizes[sizes != 0]
    return float(sizes.max()) / float(np.quantile(sizes, 0.1)) if len(sizes) else 1.0


def require_moderate(names: tuple[str, ...], largest: Vector) -> None:
    """Refuse signals whose squares could overflow or vanish."""
    for name, size in zip(names, largest, strict=True):
        if size and not _SIZES[0] < size < _SIZES[1]:
            raise ValueError(
                f"The values of {name} reach {size:.3g}, too extreme a size to compute with. "
                "Change its unit, or empty the cells in which such a number marks a lost sample"
            )
