"""What wires, runs and judges blocks."""

from interconnect import measures, problems
from interconnect.adaptive.loop import adaptive_loop
from interconnect.adaptive.online import OnlineController
from interconnect.adaptive.output_loop import output_law, output_loop
from interconnect.codegen.export import export_c
from interconnect.engine.errors import CompileError, Interrupted, RunError
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import WiringError
from interconnect.running.ensemble import ensemble
from interconnect.running.ensemble_result import Ensemble, Failure, Summary
from interconnect.running.simulate import simulate
from interconnect.running.stepper import Stepper
from interconnect.running.sweep import sweep
from interconnect.running.trace import Trace

__all__ = [
    "CompileError",
    "Diagram",
    "Ensemble",
    "Failure",
    "Interrupted",
    "OnlineController",
    "RunError",
    "Stepper",
    "Summary",
    "Trace",
    "WiringError",
    "adaptive_loop",
    "ensemble",
    "export_c",
    "measures",
    "output_law",
    "output_loop",
    "problems",
    "simulate",
    "sweep",
]
