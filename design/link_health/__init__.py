"""What a delay log says of its link, whatever the plant."""

from design.link_health.health import Health, examine

__all__ = ["Health", "examine"]
