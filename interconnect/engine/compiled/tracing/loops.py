"""A loop on data: trace its body once, on variables that carry what changes from pass to pass."""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple, NoReturn

import numpy as np

from interconnect.engine.compiled.graph import Node, const, current, load, store
from interconnect.engine.compiled.kernels.entries import source_of
from interconnect.engine.compiled.tracing.buffers import Buffer
from interconnect.engine.compiled.tracing.context import (
    Path,
    PathEnd,
    Untraceable,
    attempt,
    tracing,
)
from interconnect.engine.compiled.tracing.forms import (
    Form,
    Leaf,
    Slots,
    buffers,
    layout,
    pairs,
    parts,
    rebuild,
    unite,
)
from interconnect.engine.compiled.tracing.joins import Join, Maybe, Names, join, maybe, split
from interconnect.engine.compiled.tracing.swaps import Flags, Swaps


class Checkpoint:
    """A point to which tracing can go back, while the same body is open."""

    def __init__(self) -> None:
        state = tracing()
        self._path, self._untraced = state.path, len(state.untraced)
        self._joins = [(one, len(one.arrivals), one.stamp) for one in state.joins]
        self._block = current().add("block")

    def follow(self, action: Callable[[], Any]) -> None:
        """Follow the paths of `action` to their ends."""
        with current().inside(self._block):
            attempt(action)

    def is_clean(self) -> bool:
        """Whether all so far could be traced."""
        return len(tracing().untraced) == self._untraced

    def go_back(self) -> None:
        """Forget them."""
        state = tracing()
        self._block.body.clear()
        state.path = self._path
        del state.untraced[self._untraced :]
        for one, count, stamp in self._joins:
            one.arrivals[count:], one.stamp = [], stamp


class _Plan(NamedTuple):
    """What a pass hands to the next. It grows until a pass needs nothing more."""

    forms: dict[str, Form]
    unsure: frozenset[str]  # names that may be invalid
    written: tuple[Buffer, ...]
    stale: frozenset[Buffer]
    swaps: Swaps


def roll(
    names: Names, assigned: set[str], needed: set[str], body: Callable[[Names, Join], Any]
) -> NoReturn:
    """Loop until `body` leaves for an outer join. It arrives at its own for another pass.

    Of the names that it is the first to assign, only the `needed` ones last beyond a pass.
    """
    found = {name: split(names, name) for name in sorted(assigned)}
    forms = {name: form for name, (_, form, _) in found.items() if form is not None}
    unsure = frozenset(name for name in forms if not found[name][2].is_(True))
    plans, born = [_Plan(forms, unsure, (), frozenset(), Swaps({}, frozenset()))], tracing().tick()

    def trace() -> None:
        plans.append(_Loop(plans[-1], names, assigned, needed, born).trace(body))

    while True:
        plan, checkpoint = plans[-1], Checkpoint()
        checkpoint.follow(trace)
        if plans[-1] == plan:
            raise PathEnd
        checkpoint.go_back()


class _Loop:
    def __init__(
        self, plan: _Plan, names: Names, assigned: set[str], needed: set[str], born: int
    ) -> None:
        self.plan, self.names, self.born = plan, names, born
        self.assigned, self.needed = assigned, needed
        self.slots = {name: Slots(layout(form)) for name, form in plan.forms.items()}
        self.valid = {name: current().variable("b") for name in sorted(plan.unsure)}
        self.flags = {name: Flags(views, born) for name, views in plan.swaps.views.items()}
        self.heap = {
            buffer: Slots([(source_of(buffer.first[0]).kind, buffer.first.shape)])
            for buffer in plan.written
        }

    def trace(self, body: Callable[[Names, Join], Any]) -> _Plan:
        """Trace one pass by the plan, and return the plan that it calls for."""
        state, graph, plan = tracing(), current(), self.plan
        entering = self._hand_over(self.names)
        state.joins[-1].stamp, first_write = state.tick(), len(state.writes)
        with graph.inside(graph.add("loop")):
            heads = {name: self._head(name, entering[name]) for name in plan.forms}
            heap = {buffer: slots.read()[0] for buffer, slots in self.heap.items()}
            start = state.path = Path({**state.path.heap, **heap}, state.path.stale | plan.stale)
            names = {name: v for name, v in self.names.items() if name not in self.assigned}
            for name, value in heads.items():
                names[name] = maybe(value, load(self.valid[name])) if name in self.valid else value
            leaving: dict[str, list[Any]] = {}
            wanted = [plan]

            def one_pass() -> None:
                after = join(lambda again: body(names, again))
                wanted.append(self._revised(after, start))
                if wanted[-1] == plan:
                    leaving.update(self._hand_over(after))
                    wanted.append(self._with_swaps(heads, entering, leaving))
                if wanted[-1] == plan:
                    self._relate(heads, leaving, first_write)

            attempt(one_pass)
        return wanted[-1]

    def _head(self, name: str, entering: list[Any]) -> Any:
        """The value of a name as a pass begins."""
        origins = [] if name in self.flags else [(value, None) for value in entering]
        head = rebuild(self.plan.forms[name], self.slots[name].read(), *origins)
        if name in self.flags:
            self.flags[name].link(head)
        return head

    def _hand_over(self, names: Names) -> dict[str, list[Any]]:
        """Write the variables, and return the value of each name that has a valid one."""
        handed: dict[str, list[Any]] = {}
        for name, form in self.plan.forms.items():
            value, own, valid = split(names, name)
            handed[name] = [value] * (unite(form, own) == form)
            if handed[name]:
                self.slots[name].write(parts(form, value))
            if name in self.flags:
                self.flags[name].write(handed[name])
            if name in self.valid:
                store(self.valid[name], 0, valid if handed[name] else const(False))
        for buffer, slots in self.heap.items():
            slots.write([tracing().path.heap.get(buffer, buffer.first)])
        return handed

    def _revised(self, after: Names, start: Path) -> _Plan:
        forms, unsure = dict(self.plan.forms), set(self.plan.unsure)
        for name in sorted(self.assigned):
            _, own, valid = split(after, name)
            if name not in forms:
                if own is not None and name in self.needed:
                    forms[name] = own
                    unsure.add(name)
                continue
            both = unite(forms[name], own)
            if both is None and own is not None and name not in unsure:
                forms[name] = own  # what the first pass is given may be a mere placeholder
            elif both is not None:
                forms[name] = both
            if both is None or not valid.is_(True):
                unsure.add(name)
        heap, stale = tracing().path
        written = [
            buffer
            for buffer, entries in heap.items()
            if buffer.born < self.born and buffer not in self.plan.written
            if not np.array_equal(entries, start.heap.get(buffer, buffer.first))
        ]
        staled = {buffer for buffer in stale - start.stale if buffer.born < self.born}
        changed = (*self.plan.written, *written), self.plan.stale | staled
        swaps = self.plan.swaps if forms == self.plan.forms else Swaps({}, frozenset())
        return _Plan(forms, frozenset(unsure), *changed, swaps)

    def _with_swaps(self, heads: Names, entering: Names, leaving: Names) -> _Plan:
        """With other links, what went stale or invalid is found anew."""
        plan = self.plan
        arrays = {
            name: heads[name]
            for name, form in plan.forms.items()
            if isinstance(form, Leaf) and form.array and form.kind != "mixed"
        }
        if (swaps := plan.swaps.revised(arrays, entering, leaving, self.born)) == plan.swaps:
            return plan
        sure = {n for n in swaps.views if entering[n] and not isinstance(self.names[n], Maybe)}
        return plan._replace(swaps=swaps, stale=frozenset(), unsure=plan.unsure - sure)

    def _relate(self, heads: Names, leaving: dict[str, list[Any]], first_write: int) -> None:
        """An array at the head of the loop may be the one that the last pass ended with."""
        links = [
            (head.buffer, buffer.ancestors())
            for name, form in self.plan.forms.items()
            for value in leaving[name]
            for (_, head), (_, last) in zip(
                pairs(form, heads[name]), pairs(form, value), strict=True
            )
            for buffer in buffers(last)
        ]
        own = {head for head, _ in links}
        linked = {heads[name].buffer for name in self.flags}
        links = [(head, ancestors) for head, ancestors in links if head not in linked]
        for head, ancestors in links:
            for ancestor in ancestors:
                if ancestor.born < self.born or ancestor in own:
                    head.descend_from(ancestor)
        for (one, first), (other, second) in combinations(links, 2):
            if first & second:
                one.descend_from(other)
        for buffer, known in tracing().writes[first_write:]:
            if any(b.born < self.born or b in own for b in buffer.aliases() - known):
                raise Untraceable("a loop changes an array that may have a second name")


def counter(start: int) -> Node:
    """A variable that counts passes."""
    variable = current().variable("i")
    store(variable, 0, start)
    return variable
