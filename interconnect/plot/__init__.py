"""Plots that take and return Matplotlib axes. A diagram draws itself, with `Diagram.draw`."""

from interconnect.plot.bounds import plot_bounds
from interconnect.plot.curves import plot_errors, plot_measure
from interconnect.plot.fit import plot_fit
from interconnect.plot.gain import plot_gain
from interconnect.plot.signals import plot_signal
from interconnect.plot.sweeps import plot_sweep

__all__ = [
    "plot_bounds",
    "plot_errors",
    "plot_fit",
    "plot_gain",
    "plot_measure",
    "plot_signal",
    "plot_sweep",
]
