"""One self-contained HTML page from a run log or a delay log."""

from farloop.report.page import write_comparison, write_report

__all__ = ["write_comparison", "write_report"]
