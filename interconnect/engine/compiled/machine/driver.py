"""The loop around a step: it feeds the sources, calls the step and records the signals.

It is itself a graph. It sees all memory as one array of words and one of bytes, so an address is
an index. A table of integers describes the job, which keeps the loop the same for any diagram.
"""

from typing import Any, NamedTuple

from interconnect.engine.compiled.graph import (
    Graph,
    Node,
    compute,
    index,
    load,
    repeat,
    span,
    store,
    when,
)
from interconnect.engine.compiled.kernels.places import cell

ACTIVE, DONE = 0, 1
"""Where among the signals the step finds whether a lane is to step, and says that it did."""


class Job(NamedTuple):
    """Addresses count words. Each run steps from its clock until its limit, or until it fails."""

    budget: Any  # the most steps of a group of runs, in all
    runs: Any
    clocks: Any
    limits: Any  # a run that fails has its limit set to its clock
    states: Any
    state_size: Any  # of a group
    parameters: Any
    signals: Any
    work: Any
    first_time: Any  # that is recorded
    every: Any
    feeds: Any  # this many `Transfer`s come after the job, and then the records
    records: Any


class Transfer(NamedTuple):
    """An array with a row for each run and time, and where such a row lies among the signals."""

    address: Any
    run_stride: Any
    size: Any
    offset: Any
    in_bytes: Any = 0


def driver(step: Graph, lanes: int) -> Graph:
    """A function of (words, bytes, table) that runs `step(states, parameters, signals, work)`."""
    with Graph("run").building() as graph:
        words, flags, table = graph.arguments = [
            graph.variable(kind, 0, "result") for kind in ("u", "byte", "u")
        ]
        job = Job(*(load(table, k) for k in range(len(Job._fields))))

        def transfer(number: Any) -> Transfer:
            start = index(number) * len(Transfer._fields) + len(job)
            return Transfer(*(load(table, start + k) for k in range(len(Transfer._fields))))

        def signal(offset: Any, lane: Any) -> Node:
            return job.signals + offset * lanes + lane

        def feed(run: Node, lane: Any, t: Node) -> None:
            for number in span(0, job.feeds):
                item = transfer(number)
                row = item.address + run * item.run_stride + t * item.size
                for k in span(0, item.size):
                    store(words, signal(item.offset + k, lane), load(words, row + k))

        def record(run: Node, lane: Any, t: Node) -> None:
            since, rows = t - job.first_time, cell(t - job.first_time, "u")
            with when(job.every > 1):
                rows[()] = compute("quotient", since, job.every)
            with when((since >= 0) & since.eq(rows[()] * job.every)):
                for number in span(0, job.records):
                    item = transfer(number + job.feeds)
                    row = item.address + run * item.run_stride + rows[()] * item.size
                    with when(item.in_bytes.eq(0)):
                        for k in span(0, item.size):
                            store(words, row + k, load(words, signal(item.offset + k, lane)))
                    with when(item.in_bytes.ne(0)):
                        for k in span(0, item.size):
                            store(flags, row + k, load(words, signal(item.offset + k, lane)).ne(0))

        budget = cell(job.budget, "u")
        for group in span(0, compute("quotient", job.runs + (lanes - 1), lanes)):
            with repeat() as leave_if:
                busy = cell(False, "b")
                for lane in span(0, lanes):
                    run = group * lanes + lane
                    store(words, signal(ACTIVE, lane), 0)
                    store(words, signal(DONE, lane), 0)
                    with when(run < job.runs):
                        t = load(words, job.clocks + run)
                        with when(t < load(words, job.limits + run)):
                            busy[()] = True
                            store(words, signal(ACTIVE, lane), 1)
                            feed(run, lane, t)
                leave_if(~busy[()] | (budget[()] <= 0))
                budget[()] = budget[()] - 1
                areas = job.states + group * job.state_size, job.parameters, job.signals, job.work
                graph.add("call", "", *(a for area in areas for a in (words, area)), value=step)
                for lane in span(0, lanes):
                    run, done = group * lanes + lane, load(words, signal(DONE, lane)).ne(0)
                    with when(load(words, signal(ACTIVE, lane)).ne(0)):
                        t = load(words, job.clocks + run)
                        with when(done):
                            store(words, job.clocks + run, t + 1)
                            record(run, lane, t)
                        with when(~done):
                            store(words, job.limits + run, t)
    return graph
