"""The header: the three structs, the codes and the functions, each with its explanation."""

from collections.abc import Sequence

from interconnect.codegen.dialect import Dialect
from interconnect.codegen.names import comment, plain
from interconnect.codegen.unit import Code, Member, Unit

_MEANINGS = {
    Code.OK: "the outputs are written",
    Code.BAD_INPUT: "an input is NaN or infinite",
    Code.FAILED: "a block raised an error, or a signal is not finite",
    Code.OUT_OF_RANGE: "a number left the range of this code, such as an integer beyond 2^62",
    Code.TOO_LONG: "a loop whose length depends on the data went past {passes} passes",
    Code.NOT_TRACED: "the step took a path that could not be written as C",
}


def header(unit: Unit, dialect: Dialect, work: int, passes: int, notes: Sequence[str]) -> str:
    """Write the header, with `notes` in its opening comment."""
    prefix, guard = dialect.prefix, dialect.macro("ALGOLOOP_H")
    state, size = _state(unit, dialect, work), state_bytes(unit, dialect, work)
    codes = [
        (f"{dialect.macro(code.name)} = {code.value}{',' * (code < max(Code))}", meaning)
        for code, meaning in _MEANINGS.items()
    ]
    reset = [
        comment(
            "Say that the next measurement does not follow from the last: a new episode, or a "
            "pause. The model and the gain stay, and the dither goes on."
        )
        + f"\nvoid {prefix}_reset({prefix}_state *state);"
    ]
    parts = [
        comment(
            f"{prefix}.h: {unit.about}",
            f"Call {prefix}_init once, and then {prefix}_step once a sample. The code is C99 and "
            "needs only libm. It allocates nothing and changes nothing but its arguments, so "
            "several states may run side by side. Matrices are stored row by row.",
            *notes,
            "Written by algoloop. To change it, export again.",
        ),
        f"#ifndef {guard}\n#define {guard}",
        "#include <stdbool.h>\n#include <stdint.h>",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        struct(f"{prefix}_inputs", unit.inputs, dialect),
        struct(f"{prefix}_outputs", unit.outputs, dialect),
        comment(
            f"All that lasts from step to step, and the work space of one step: {size:,} bytes. It "
            "holds no pointer, so it may be copied or stored. Give it static storage if the stack "
            "is small."
        )
        + f"\n{struct(f'{prefix}_state', state, dialect)}",
        "\n".join(
            [comment(f"What {prefix}_step returns."), "enum {", *_aligned(codes), "};"]
        ).replace("{passes}", f"{passes:,}"),
        f"{comment('Put the state where it stood at the export.')}\n"
        f"void {prefix}_init({prefix}_state *state);",
        comment(
            f"Take one step, and return {dialect.macro('OK')}. With any other code, do not use the "
            f"outputs. {unit.on_failure}"
        )
        + f"\nint {prefix}_step({prefix}_state *state, const {prefix}_inputs *in, "
        f"{prefix}_outputs *out);",
        *reset * bool(unit.around),
        "#ifdef __cplusplus\n}\n#endif",
        "#endif",
    ]
    return "\n\n".join(parts) + "\n"


def _state(unit: Unit, dialect: Dialect, work: int) -> list[Member]:
    """The settings come first. Then the wide members do, which leaves the least padding."""
    members = unit.state + [Member("work", "f", (work,), "means nothing between steps")] * bool(
        work
    )
    return unit.settings + sorted(members, key=lambda member: -dialect.bytes(member.kind))


def state_bytes(unit: Unit, dialect: Dialect, work: int) -> int:
    """The size of the state's struct, where each number is aligned to its own size."""
    size = 0
    for member in _state(unit, dialect, work):
        each = dialect.bytes(member.kind)
        size += -size % each + each * max(member.size, 1)
    return size + -size % 8  # the time is always there, and has 64 bits


def struct(name: str, members: Sequence[Member], dialect: Dialect) -> str:
    """The definition of a type."""
    lines = []
    for m in members:
        shape = " x ".join(map(str, m.shape)) if len(m.shape) > 1 or not m.size else ""
        length = "" if m.bare else f"[{max(m.size, 1)}]"
        note = ", ".join(filter(None, (shape, m.note)))
        lines.append((f"{dialect.type(m.kind)} {m.name}{length};", note))
    lines = lines or [("char unused;", "there are none, and C has no empty struct")]
    return "\n".join(["typedef struct {", *_aligned(lines), f"}} {name};"])


def _aligned(lines: Sequence[tuple[str, str]]) -> list[str]:
    width = max((len(code) for code, note in lines if note), default=0)
    return [
        f"  {code:{width}} /* {plain(note)} */" if note else f"  {code}" for code, note in lines
    ]
