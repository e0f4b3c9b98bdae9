"""What a delay log says of its link, whatever the plant."""

from farloop_design.delays.health.summary import Health, examine

__all__ = ["Health", "examine"]
