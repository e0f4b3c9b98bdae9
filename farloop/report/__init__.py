"""One self-contained HTML page from a run log or a delay log."""
