"""One self-contained HTML page from a run log or a delay log."""

from farloop.report.comparison import MAX_LOGS
from farloop.report.page import write_comparison, write_report

__all__ = ["MAX_LOGS", "write_comparison", "write_report"]
