"""The analysis of any diagram, the paper's statements, a report on a run, and certificates."""

from interconnect.analysis.assumptions import AssumptionError, Estimated
from interconnect.analysis.certificates.certificate import Certificate, certify
from interconnect.analysis.paper.boundedness import (
    data_bound,
    fixed_gain_bound,
    on_policy_data_bound,
    state_bound,
)
from interconnect.analysis.paper.constants import Constants, estimate_constants
from interconnect.analysis.paper.convergence import (
    gain_error_bound,
    kernel_bound,
    robust_pi_bound,
    vanishing_kernel_bound,
)
from interconnect.analysis.paper.dynamics import (
    above_optimum,
    loop_map,
    pi_invertible,
    pi_map,
    pi_operator,
)
from interconnect.analysis.paper.estimation import (
    energy_bound,
    max_model_error,
    pointwise_bound,
    rls_error,
    tight_rls_bound,
    vanishing_bound,
)
from interconnect.analysis.paper.excitation import Persistency, best_persistency, persistency
from interconnect.analysis.paper.findings import Finding, Inequality, Report
from interconnect.analysis.paper.reporting import report
from interconnect.analysis.paper.stochastic import stochastic_rls_bound
from interconnect.systems.iss_gain import GainCurve, iss_gain
from interconnect.systems.linearise import linearise
from interconnect.systems.worst_case import WorstCase, worst_case

__all__ = [
    "AssumptionError",
    "Certificate",
    "Constants",
    "Estimated",
    "Finding",
    "GainCurve",
    "Inequality",
    "Persistency",
    "Report",
    "WorstCase",
    "above_optimum",
    "best_persistency",
    "certify",
    "data_bound",
    "energy_bound",
    "estimate_constants",
    "fixed_gain_bound",
    "gain_error_bound",
    "iss_gain",
    "kernel_bound",
    "linearise",
    "loop_map",
    "max_model_error",
    "on_policy_data_bound",
    "persistency",
    "pi_invertible",
    "pi_map",
    "pi_operator",
    "pointwise_bound",
    "report",
    "rls_error",
    "robust_pi_bound",
    "state_bound",
    "stochastic_rls_bound",
    "tight_rls_bound",
    "vanishing_bound",
    "vanishing_kernel_bound",
    "worst_case",
]
