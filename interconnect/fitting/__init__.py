"""A model and a controller from a recorded log."""

from interconnect.fitting.excitation import Excitation
from interconnect.fitting.identification import fit
from interconnect.fitting.output_fit import OutputFit
from interconnect.fitting.result import Fit
from interconnect.fitting.validation import Validation

__all__ = ["Excitation", "Fit", "OutputFit", "Validation", "fit"]
