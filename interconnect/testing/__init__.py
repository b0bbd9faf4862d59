"""Tools for your own tests. Hypothesis strategies are in `interconnect.testing.strategies`."""

from interconnect.testing.contract import check_block
from interconnect.testing.iss import ISSViolation, check_iss

__all__ = ["ISSViolation", "check_block", "check_iss"]
