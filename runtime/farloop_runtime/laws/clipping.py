"""What is done to every law's command before it is sent."""

from collections.abc import Callable
from math import isfinite

from farloop_bridge.messages import Vector
from farloop_runtime.rig import Rig


def clipper(rig: Rig) -> Callable[[Vector], Vector | None]:
    """Clips to the rig's limits. None if not finite: clipping would turn that into full power."""
    inputs = enumerate(zip(rig.operating_u, rig.limits.input, strict=True))
    bounds = [(i, centre - reach, centre + reach) for i, (centre, reach) in inputs]

    def clip(u: Vector) -> Vector | None:
        for i, low, high in bounds:
            if not low < u[i] < high:
                if not isfinite(u[i]):
                    return None
                u = (*u[:i], low if u[i] <= low else high, *u[i + 1 :])
        return u

    return clip
