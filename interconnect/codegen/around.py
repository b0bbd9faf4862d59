"""What `OnlineController.step` does around its law, in C: checks, gaps and refused samples."""

from collections.abc import Mapping
from string import Template

from interconnect.adaptive.settings import NO_LIMIT
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.unit import Code, Member, Unit

# A line that starts with a letter and a bar is kept only if that letter holds for the controller.
# r: it takes a reference; t: its law tracks; p: it predicts what is missing. A capital negates.
_CODE = """\
static bool all_finite(const $real *values, int count)
{
  for (int i = 0; i < count; ++i) {
    if (!($fabs(values[i]) < INFINITY)) return false;
  }
  return true;
}

static void copy($real *to, const $real *from, int count)
{
  for (int i = 0; i < count; ++i) to[i] = from[i];
}

/* Take the settings into a sample that gives nothing else. False if they make no sense. */
static bool prepare(sample *now, const ${prefix}_state *state)
{
  now->gap = state->gap ? 1 : 0;
  now->has_applied = now->has_reference = now->has_existing = 0;
  for (int i = 0; i < $p; ++i) {
    now->y_op[i] = now->reference[i] = state->${y}_op[i];
    now->y[i] = now->measured[i] = 0;
  }
  for (int i = 0; i < $m; ++i) {
    const $real low = state->u_min[i], high = state->u_max[i];
    if (!(low <= high && low < INFINITY && high > -INFINITY)) return false;
    now->u_op[i] = now->applied[i] = now->existing[i] = state->u_op[i];
T|    now->u_min[i] = low;
T|    now->u_max[i] = high;
t|    now->u_min[i] = low > -$no_limit ? low : -$no_limit;
t|    now->u_max[i] = high < $no_limit ? high : $no_limit;
  }
  return all_finite(now->y_op, $p) && all_finite(now->u_op, $m);
}

/* Add what the caller says, up to the first value that is not finite. */
static bool gather(sample *now, const ${prefix}_inputs *in)
{
r|  if (in->has_reference) {
r|    if (!all_finite(in->reference, $p)) return false;
r|    copy(now->reference, in->reference, $p);
r|    now->has_reference = 1;
r|  }
  if (in->has_applied) {
    if (!all_finite(in->applied, $m)) return false;
    copy(now->applied, in->applied, $m);
    now->has_applied = 1;
  }
P|  if (!all_finite(in->$y, $p)) return false;
t|  if (in->has_existing) {
t|    if (!all_finite(in->existing, $m)) return false;
t|    copy(now->existing, in->existing, $m);
t|    now->has_existing = 1;
t|  }
  for (int i = 0; i < $p; ++i) {
p|    if (!all_finite(&in->$y[i], 1)) continue;
    now->y[i] = in->$y[i];
    now->measured[i] = 1;
  }
  return true;
}
t|
t|/* Let the model predict a refused sample, after which the input is taken to be held. */
t|static void miss(${prefix}_state *state, sample *now)
t|{
t|  ${prefix}_outputs unused;
t|  copy(state->held, now->has_applied > 0 ? now->applied : state->$sent, $m);
t|  if ($behind) {
t|    copy(now->existing, state->held, $m);
t|    now->has_existing = 1;
t|  }
t|  state->has_held = advance(state, now, &unused) == $OK;
t|  state->gap = !state->has_held;
t|}

int ${prefix}_step(${prefix}_state *state, const ${prefix}_inputs *in, ${prefix}_outputs *out)
{
  sample now;
  const bool ready = prepare(&now, state);
t|  if (state->has_held && !in->has_applied) {
t|    copy(now.applied, state->held, $m);
t|    now.has_applied = 1;
t|  }
  ${prefix}_reset(state); /* that stands if anything below fails */
  if (!ready) return $BAD_INPUT;
  if (!gather(&now, in)) {
t|    if (now.gap < 1) miss(state, &now);
    return $BAD_INPUT;
  }
  const int code = advance(state, &now, out);
  state->gap = code != $OK;
  return code;
}

void ${prefix}_reset(${prefix}_state *state)
{
  state->gap = true;
t|  state->has_held = false;
}"""


def around(unit: Unit, members: Mapping[str, Member], predicts: bool, dialect: Dialect) -> str:
    """The public step and reset of a controller. `members` has its state by the names in Python."""
    given = {member.name for member in unit.inputs}
    facts = {"r": "reference" in given, "t": "existing" in given, "p": predicts}
    holding = {letter if holds else letter.upper() for letter, holds in facts.items()}
    marked = (
        line.partition("|") if line[1:2] == "|" else ("", "", line) for line in _CODE.split("\n")
    )
    text = "\n".join(line for mark, _, line in marked if not mark or mark in holding)
    words: dict[str, object] = {code.name: dialect.macro(code.name) for code in Code}
    if facts["t"]:
        words["sent"] = members["tracker/history.sent"].name
        words["behind"] = f"state->{members['tracker/controller.waiting'].name}"
        if takeover := members.get("tracker/takeover.state"):
            words["behind"] = f"{words['behind']} || !state->{takeover.name}"
    return Template(text).substitute(
        words,
        prefix=dialect.prefix,
        real=dialect.real,
        fabs=dialect.function("fabs"),
        no_limit=dialect.literal("f", NO_LIMIT),
        y=unit.inputs[0].name,
        p=unit.inputs[0].size,
        m=unit.outputs[0].size,
    )
