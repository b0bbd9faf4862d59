"""A program that feeds the code the inputs of a run in Python, and compares the outputs."""

import math
from collections.abc import Sequence
from string import Template
from typing import Any

import numpy as np

from interconnect.codegen.dialect import Dialect, wrapped
from interconnect.codegen.names import comment
from interconnect.codegen.unit import TESTED, Code, Member, Row, Unit

_TIGHTEST, _LOOSEST = 1e-9, 1e-4  # tolerances in double precision
_MARGIN = 1000  # how much more round-off C may gather than a change in the last bits brings
_PROGRAM = Template("""\
$comment

#include "$prefix.h"

#include <math.h>

typedef struct {
  ${prefix}_inputs in;
  ${prefix}_outputs out;
  int code;$reset_member
} record;

static const record recorded[] = {
$rows
};

/* The largest of `error` and the errors of `count` numbers, as a share of `scale`. */
static $real worst($real error, const $real *found, const $real *expected, int count, $real scale)
{
  for (int i = 0; i < count; ++i) {
    const $real share = $fabs(found[i] - expected[i]) / scale;
    if (!(share <= error)) error = share > error ? share : INFINITY;
  }
  return error;
}

#ifdef __cplusplus
extern "C"
#endif
int ${prefix}_self_test($real *error);

int ${prefix}_self_test($real *error)
{
  static ${prefix}_state state;
  static ${prefix}_outputs out;
  int failed = 0;
  *error = 0;
  ${prefix}_init(&state);
  for (int k = 0; k < $count; ++k) {
    const record *step = &recorded[k];$reset
    if (${prefix}_step(&state, &step->in, &out) != step->code) {
      *error = INFINITY;
    } else if (step->code == $ok) {
$comparisons
    }
    if (!failed && *error > $tolerance) failed = k + 1;
  }
  return failed;
}

#ifndef $no_main
#include <stdio.h>

int main(void)
{
  $real error;
  const int failed = ${prefix}_self_test(&error);
  if (failed) {
    printf("$prefix: FAILED at step %d of $count, largest error %.1e\\n", failed, (double)error);
  } else {
    printf("$prefix: passed $count steps, largest error %.1e\\n", (double)error);
  }
  return failed != 0;
}
#endif
""")


def self_test(unit: Unit, rows: Sequence[Row], dialect: Dialect, tolerance: float) -> str:
    """Write the self-test of these steps."""
    prefix, no_main = dialect.prefix, dialect.macro("NO_MAIN")
    comparisons = [
        f"      *error = worst(*error, out.{m.name}, step->out.{m.name}, {m.size}, "
        f"{dialect.literal('f', scale)});"
        for m, scale in zip(unit.outputs, _scales(rows), strict=True)
    ]
    return _PROGRAM.substitute(
        comment=comment(
            f"{prefix}_test.c: checks {prefix}.c against {len(rows)} steps that Python took. Each "
            f"code must be the same, and each output within {tolerance:.0e} of its largest value.",
            f"On a computer: cc {prefix}.c {prefix}_test.c -lm && ./a.out",
            f"On a board: define {no_main}, and call {prefix}_self_test. It returns 0, or the "
            "number of the first step that differs, and gives the largest error.",
        ),
        prefix=prefix,
        real=dialect.real,
        fabs=dialect.function("fabs"),
        ok=dialect.macro("OK"),
        no_main=no_main,
        count=len(rows),
        rows="\n".join(_row(unit, row, dialect) for row in rows),
        reset_member="\n  bool after_reset;" * bool(unit.around),
        reset=f"\n    if (step->after_reset) {prefix}_reset(&state);" * bool(unit.around),
        comparisons="\n".join(comparisons),
        tolerance=dialect.literal("f", tolerance),
    )


def reproducible(unit: Unit) -> tuple[list[Row], float]:
    """The first steps, up to where round-off grows too large, and the tolerance that they need."""
    rows = unit.rows[:TESTED]
    while True:  # fewer steps may have a smaller scale
        errors = _MARGIN * np.array(deviations(rows, unit.nudged))
        if errors.max() <= _LOOSEST or len(rows) == 1:
            return rows, tolerance_for(min(max(errors.max(), _TIGHTEST), _LOOSEST))
        rows = rows[: max(int(np.argmax(errors > _LOOSEST)), 1)]


def deviations(rows: Sequence[Row], others: Sequence[Row]) -> list[float]:
    """How far two runs differ at each step, as a share of an output's largest value."""
    scales, errors = _scales(rows), [0.0] * len(rows)
    for k, (row, other) in enumerate(zip(rows, others, strict=False)):
        for a, b, scale in zip(row.outputs or (), other.outputs or (), scales, strict=False):
            errors[k] = max(
                errors[k], np.abs(np.subtract(a, b, dtype=float)).max(initial=0) / scale
            )
    return errors


def tolerance_for(error: float) -> float:
    """The next power of ten."""
    return 10.0 ** math.ceil(math.log10(error) - 1e-9)


def _scales(rows: Sequence[Row]) -> list[float]:
    """The largest size of each output, or 1 if it is always zero."""
    columns = zip(*(row.outputs for row in rows if row.outputs is not None), strict=True)
    return [float(np.abs(np.array(column, float)).max(initial=0)) or 1.0 for column in columns]


def _row(unit: Unit, row: Row, dialect: Dialect) -> str:
    code = dialect.macro((Code.BAD_INPUT if row.outputs is None else Code.OK).name)
    outputs = row.outputs or [0.0] * len(unit.outputs)
    parts = [_values(unit.inputs, row.inputs, dialect), _values(unit.outputs, outputs, dialect)]
    parts += [code, *[dialect.literal("b", row.reset)] * bool(unit.around)]
    return wrapped(f"{{{', '.join(parts)}}},", 2)


def _values(members: Sequence[Member], values: Sequence[Any], dialect: Dialect) -> str:
    parts = [
        (dialect.literal if member.bare else dialect.literals)(member.kind, value)
        for member, value in zip(members, values, strict=True)
    ]
    return f"{{{', '.join(parts) or '0'}}}"
