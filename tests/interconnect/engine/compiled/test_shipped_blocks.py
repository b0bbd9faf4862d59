"""Every shipped block compiles whole: no path of it is left to NumPy."""

import numpy as np
import pytest

from interconnect import Diagram
from interconnect.engine.compiled.step import trace_step
from interconnect.engine.interpreter import Interpreter
from interconnect.graph.diagram import schedule_of
from interconnect.graph.wiring import input_ports
from tests.blocks.test_contract import CASES


@pytest.mark.parametrize(("block", "inputs"), CASES, ids=[type(b).__name__ for b, _ in CASES])
def test_every_path_is_traced(block, inputs):
    ports = input_ports(block)
    diagram = Diagram({"block": block}, inputs={port: f"block.{port}" for port in ports})
    probe = Interpreter(schedule_of(diagram), 0, 0)
    probe.advance({p: inputs[p][0] if p in inputs else np.ones(block.shapes()[p]) for p in ports})
    step = trace_step(probe)
    assert (step.dead, step.untraced) == (False, [])
