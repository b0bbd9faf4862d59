"""Each function that compiles, against NumPy's own: on small arrays and on those in memory."""

import functools
import linecache
import math
import operator

import numpy as np
import pytest

from blocks import Block, GaussianNoise, lqr, output, primitives
from interconnect import Diagram, ensemble, simulate
from tests.support import relative_error

# x and y are vectors, M is a matrix, S is positive definite, k holds integers, a is a number.
EXPRESSIONS = {
    "entrywise": """
        x + y; x - 1; 2 * x; x / y; x // y; x % y; -x; +x; abs(x); x**2; abs(x) ** 0.5; x**-1
        abs(x) ** y; 2**x; x**3; np.sign(x); np.square(x); np.fmod(x, y); np.copysign(x, y)
        np.floor(x); np.ceil(x); np.trunc(x); np.rint(x); np.round(x, 2); np.round(100 * x, -1)
        np.sin(x); np.arctan2(x, y); np.hypot(x, y); np.exp(x); np.log1p(abs(x)); np.cbrt(x)
        np.maximum(x, y); np.minimum(x, 0); np.fmax(x, np.nan); np.clip(x, -0.5, y + 9)
        np.deg2rad(x); np.degrees(x); np.heaviside(x, 0.5); np.where(x > y, x, 0); M + x; M * M.T
        x < y; x >= 0; k == 1; (x > 0) & (y > 0); ~(x > 0); (x > 0) ^ (y > 0); (x > 0) + (y > 0)
        (x > 0) < (y > 0); np.logical_or(x > 1, k); np.logical_not(k); np.isfinite(x / k)
        np.isinf(x / k); np.isnan(np.sqrt(x)); np.nan_to_num(np.sqrt(x)); np.isclose(x, y, atol=1)
        k + t; k * k; k // 2; k // -3; k % 3; k % -2; k / 2; k**2; 2 ** abs(k); k << 2; k >> 1; ~k
        k & 6; k | t; np.sign(k); abs(k); np.fmod(k, 2); x.astype(int); k.astype(float); x.clip(0)
        x.astype(bool); np.float64(t); np.int64(a); np.add(x, y, x.copy()); x + [1] * len(x)
        np.logaddexp(x, y); np.signbit(x); np.float_power(k, 2); np.sinc(k * a); np.isscalar(a)
        np.select([x > 1, x > 0], [x, k], -1); np.divide(1, k, out=x.copy(), where=k != 0)""",
    "reductions": """
        x.sum(); M.sum(0); M.sum(axis=1, keepdims=True); np.sum([x, y]); k.sum(); (x > 0).sum()
        x.prod(); np.sign(k).prod(); M.max(1); x.min(); np.ptp(x); M.mean(); np.mean(k); M.var(0)
        x.std(ddof=1); (x > 1).any(); (M > -1).all(0); np.count_nonzero(k); x.argmax(); k.argmin()
        np.argmin(M[:2], 1); np.trace(M); np.cumsum(x); k.cumsum(); np.diff(M, axis=0); np.sort(x)
        np.median(x); np.median(x[1:]); np.allclose(x, y); np.array_equal(k, k); np.polyval(y, a)
        np.convolve(x, y[:2]); np.interp(x[:2], [-1, 0, 2], y[:3]); np.searchsorted([-1, 0, 1], a)
        np.argsort(x); np.argsort(k, kind="stable"); np.average(x, weights=abs(y))
        np.average(M, 0, abs(y)); np.percentile(x, 90); np.quantile(M, 0.3, 1); np.digitize(x, [0])
        np.interp(x, [0, 1], y[:2], 5, 6); np.add.reduce(M); np.maximum.accumulate(x); x[:0].sum()
        np.ones((2, 0), int).sum(1) + t; np.apply_along_axis(max, 0, M)
        x[x > 0].sum(); np.sum(abs(M[M > S]) ** 2); len(x[k > 0]); x[:t].mean(); np.max(x[-t:] * 2)
        np.linalg.norm(x[t - 5 :]); (x[x > y] * y[x > y]).sum(); x[: 1 + t % 2].min()""",
    "moving": """
        M.T; M[1]; M[:, ::-1]; M[1:, :2]; M[[0, 2], [1, 1]]; M[..., 0]; x[None].T; M.reshape(-1)
        M.T.ravel(); M.flatten(); x.reshape(1, -1); np.roll(x, 2); np.flip(M, 1); np.tile(x, 2)
        np.repeat(x, 2); np.delete(x, 1); np.append(x, a); np.diag(x); np.diag(M); np.diag(x, 1)
        np.triu(M); np.tril(M, -1); np.concatenate((x, k)); np.stack([x, y], 1); np.vstack([M, x])
        np.column_stack([x, y]); np.block([[M, S], [S, 0 * M]]); np.hstack([1, x, 0]); np.copy(x)
        np.split(x, [1])[1]; np.atleast_2d(a); np.squeeze(x[None]); np.take(x, [1, 0]); M.flat[4]
        np.zeros_like(k); np.ones_like(x) * a; np.full(3, a); np.full_like(x, t)
        np.array(x.tolist())
        np.broadcast_to(x, M.shape); x[t % 3]; x[-(t % 3)]; M[t % 3]; M[:, t % 2]; M[t % 2, t % 3]
        x[k % 3]; M[k[:2] % 3, 1:]; M[None, ..., t % 3]; x.item(1); np.array([x, y], ndmin=3)
        np.pad(x, 1); np.r_[x, a]; np.c_[x, y]; np.linspace(a, 2, 4)
        x[t % 2 : t % 2 + 2]; np.roll(x, t); np.roll(M, -t, 1); np.eye(3)[t % 3]
        M[t % 2 : t % 2 + 2, 1]; M[1:, t % 2 : t % 2 + 2]; np.insert(x, 1, t); np.take(M, k % 2, -1)
        np.array(k, float, ndmin=2); np.ascontiguousarray(M.T); np.rot90(M); (1.0, *x); [*x[:1]]""",
    "matrices": """
        M @ x; x @ M; x @ y; M @ S; M.T @ M[:, ::-1]; M[:2] @ k; k @ k; np.dot(a, x); M.dot(y)
        np.stack([M, S]) @ x; np.outer(x, y); np.inner(x, y); np.vdot(M, S); np.kron(M[:2, :2], S)
        np.cross(x[:3], y[:3]); np.einsum("ij,j->i", M, x); np.linalg.norm(x); np.linalg.norm(M)
        np.linalg.norm(x, 1); np.linalg.norm(M, np.inf); np.linalg.norm(M, axis=0)
        np.linalg.solve(M, x); np.linalg.solve(S, M); np.linalg.inv(M); np.linalg.det(M)
        np.linalg.cholesky(S); np.linalg.matrix_power(M, 3); np.linalg.matrix_power(S, -2)
        np.linalg.norm(M, 2); np.linalg.eigvalsh(S); max(abs(np.linalg.eigvals(M)))
        np.abs(np.linalg.eigvals(M)).min(); np.max(np.linalg.eigvals(M).real)
        primitives.norm(M); primitives.largest_modulus(M); primitives.solve_upper(np.triu(S), M)
        primitives.givens_update(np.triu(S), x)[0]; primitives.givens_update(np.triu(S), x)[1]
        primitives.kronecker_lyapunov(M[:4, :4] / 9, S[:4, :4]); primitives.schur_lyapunov(M / 9, S)
        lqr.spectral_radius(M); lqr.optimal_gain(M / 3, S, S, S); np.inner(a, M)
        np.linalg.slogdet(M); np.subtract.outer(x, k)""",
    "python": """
        min(a, 0); max(x); max(a, t, 3); min(x, key=abs); abs(-t); round(a); round(a, 1); int(a)
        round(t * 0.005, 2); round(t / 8, 2); sum(v * v for v in x); any(v > 1 for v in x); all(k)
        divmod(t, 3); divmod(float(a), 0.3); pow(t, 2); t**-1; 2 ** (3 - t); (-1) ** t; -t // 4
        True + (t > 3); -(t > 3); ~(t > 3) if t < 0 else 1; t in (3, 5); t not in k; bool(a > 0)
        math.floor(a); math.ceil(a); math.exp(a); math.log(t, 2); math.hypot(a, t, 1); math.erf(a)
        math.copysign(1, a); math.isnan(a); math.radians(a); math.prod([a, t]); math.fabs(a)
        (1, a, 3)[t % 3]; {"one": a}["one"]; [v for v in reversed(x)]; operator.mul(a, t); t and a
        [i * v for i, v in enumerate(x)]; [u + v for u, v in zip(x, y)]; list(map(abs, x))
        (lambda v, w=2: v * w)(a); isinstance(a, float); isinstance(x, np.ndarray); 0 < a < 1
        len(f"{len(x)}"); a is None; x.shape[0]; x.dtype == float; np.finfo(x.dtype).eps
        sorted(x[:4]); sorted([a, t, 1], key=abs, reverse=True); list(map(float, x)); t in {1, 2}
        3 in [t, t + 1]; a * 2 in range(9); (1, a)[t > 3]; {0: a, 1: 2}[t % 2]; (t > 3) is True
        math.isclose(a, 1, rel_tol=0.5); math.dist(x[:2], y[:2]); math.hypot(*x[:2]); callable(x)
        functools.reduce(max, x); functools.partial(pow, a)(2); ord(chr(65)); np.setdiff1d([1], [2])
        np.where(np.arange(3))[0]""",
}
_METHOD = """
    @output
    def y{number}(self, t, x, y, M, S, k, a):
        return np.asarray({expression})
"""
_CLASS = """
class All(Block):
    size: int
    x = output(lambda self, noise: noise[: self.size])
    y = output(lambda self, noise: noise[self.size : 2 * self.size])
    M = output(lambda self, noise: noise[2 * self.size :].reshape(self.size, -1))
    S = output(lambda self, M: M @ M.T + np.eye(self.size))
    k = output(lambda self, y: (2 * y).astype(int))
    a = output(lambda self, x: x[0])
"""


def diagram_of(expressions, size):
    source = _CLASS + "".join(_METHOD.format(number=n, expression=e) for n, e in expressions)
    name = f"<rules {hash(source)}>"
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    scope = {"np": np, "math": math, "operator": operator, "functools": functools, "lqr": lqr}
    scope |= {"primitives": primitives, "Block": Block, "output": output}
    exec(compile(source, name, "exec"), scope)
    blocks = {"noise": GaussianNoise(size * (size + 2)), "all": scope["All"](size)}
    return Diagram(blocks, {"noise.value": "all.noise"})


@pytest.mark.parametrize("size", [3, 22])
@pytest.mark.parametrize("group", EXPRESSIONS)
def test_each_expression_agrees_with_numpy_alone_and_in_lanes(group, size, deferred):
    lines = EXPRESSIONS[group].strip().replace("\n", ";").split(";")
    expressions = [*enumerate(line.strip() for line in lines)]
    diagram = diagram_of(expressions, size)
    expected = ensemble(diagram, 12, 3, engine="numpy", workers=1)
    compiled = ensemble(diagram, 12, 3, engine="compiled", workers=1)
    alone = simulate(diagram, 12, engine="compiled", run=2)
    assert expected.ok.all()
    assert not deferred
    for number, expression in expressions:
        name = f"all.y{number}"
        assert relative_error(compiled[name], expected[name]) < 1e-9, expression
        assert np.array_equal(alone[name], compiled[name][2]), expression
