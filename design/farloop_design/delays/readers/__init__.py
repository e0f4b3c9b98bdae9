"""One reader for every delay log."""

from farloop_design.delays.readers.reader import is_sorted, read_all, read_log, read_log_and_run
from farloop_design.delays.readers.units import UNITS

__all__ = ["UNITS", "is_sorted", "read_all", "read_log", "read_log_and_run"]
