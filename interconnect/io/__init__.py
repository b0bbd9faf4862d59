"""Read problems and logs from the files that people have."""

from interconnect.io.logs.log import Log
from interconnect.io.logs.reading import read_log
from interconnect.io.problem import read_problem

__all__ = ["Log", "read_log", "read_problem"]
