"""A motor's dead zone, and its inverse."""


def delivered(command: float, dead_zone: float) -> float:
    """What is left of a command."""
    if command > dead_zone:
        return command - dead_zone
    return command + dead_zone if command < -dead_zone else 0.0


def compensated(wanted: float, dead_zone: float) -> float:
    """The command of which `wanted` is left. NaN stays NaN, for the driver to refuse."""
    if wanted > 0:
        return wanted + dead_zone
    return wanted - dead_zone if wanted < 0 else wanted + 0.0
