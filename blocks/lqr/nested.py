"""Least squares of every order at once, and a choice among them. Nothing here checks.

The root of Σ [d; y] [d; y]ᵀ holds the fit to any number of the first regressors: its rows say how
much of y each regressor explains beyond those before it.
"""

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.sums import Sums, lengths
from blocks.primitives import by_precision, solve_upper

_NOTHING = 1e-100
_PENALTY = 1.0  # half of Akaike's, since a missing lag costs a controller more than a spare one


def _independent() -> float:
    """The share of a regressor that those before it must leave unexplained."""
    return by_precision(1e-11, 1e-5)


def shares(sums: Sums, group: int, groups: int, doubt: float) -> tuple[Matrix, Vector]:
    """How far to trust each regressor for each target, and the variance of each target's noise.

    The regressors come in `groups` groups of the size `group`. The fit to the first k groups, for
    k = 0, 1, …, gets a weight like Akaike's exp(-AICc / 2). A regressor's share is the total weight
    of the fits that use it. The penalty on each regressor is doubled at `doubt` terms, and more
    before.
    """
    size, count = group * groups, max(sums.steps, 1.0)
    used = group * np.arange(groups + 1.0)[:, None]  # each fit has a row
    unused = np.where(np.arange(len(sums.root)) >= used, 1.0, 0.0)
    squares = sums.root[:, size:] ** 2
    unexplained = unused @ squares + _independent() ** 2 * squares.sum(axis=0) + _NOTHING**2
    penalties = _PENALTY * (used + 1) * (count + doubt) / np.maximum(count - used - 2, 1e-6)
    scores = count * np.log(unexplained) + penalties
    weights = np.exp((scores.min(axis=0) - scores) / 2)
    weights = weights / weights.sum(axis=0)
    variances = (weights * unexplained / np.maximum(count - used, 1.0)).sum(axis=0)
    return (1 - unused[:, :size]).T @ weights, variances


def averaged_fit(sums: Sums, trusted: Matrix) -> Matrix:
    """The weighted mean of the fits. A regressor that only repeats earlier ones gets zero."""
    size = len(trusted)
    root, kept = independent_part(sums.root[:size, :size])
    return solve_upper(root, kept[:, None] * trusted * sums.root[:size, size:]).T


def independent_part(root: Matrix) -> tuple[Matrix, Vector]:
    """A regular root, with a unit row for each regressor that repeats others; 1 for the rest."""
    kept = np.where(np.diag(root) > _independent() * lengths(root) + _NOTHING, 1.0, 0.0)
    return kept[:, None] * root + np.diag(1 - kept), kept


def excitation(root: Matrix, first: int, count: int) -> Vector:
    """For `count` regressors from `first` on, the sum of the squares that no other explains.

    Feedback leaves an input no such part, and a dither does. The variance of a coefficient's
    estimate is that of the noise over this sum.
    """
    regular, kept = independent_part(root)
    rows = solve_upper(regular, np.eye(len(root)))[first : first + count]
    return kept[first : first + count] / ((rows * rows * kept).sum(axis=1) + _NOTHING**2)
