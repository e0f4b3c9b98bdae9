"""One self-contained HTML page from a run log or a delay log."""

from farloop.report_page.page import write_report

__all__ = ["write_report"]
