"""Coulomb friction and end stops, as impulses at the end of a short step (Moreau's method).

A force that jumps would stall a smooth integrator, and one that is smoothed never sticks. So the
plant takes a step as if free. Then each joint gets the impulse that would bring it to rest, as
far as its friction or its stop can give it.
"""

from collections.abc import Mapping, Sequence
from math import inf

from farloop_design.plant.models.model import Equations
from farloop_design.plant.physical import PhysicalPlant

CONTACT_STEP = 0.002  # Seconds. A convention: the method is of first order, so steps are short.
SWEEPS = 20
"""Joints that touch at once disturb each other, and are settled in turn."""
AT_REST = 1e-9  # Above the rounding that an impulse leaves in a rate, and below any real motion.

Response = dict[int, float]
"""How much each rate changes for a unit impulse at one joint."""


class Contact:
    def __init__(
        self, physical: PhysicalPlant, rates: Mapping[int, int], equations: Equations | None
    ):
        hardware, index = physical.hardware, physical.plant.states.index
        self._rate_of = rates
        self._position_of = {rate: position for position, rate in rates.items()}
        self._joints = sorted(self._position_of)
        self._equations = equations
        self._friction = [(index(name), size) for name, size in hardware.friction.items() if size]
        rooms = {index(name): room for name, room in hardware.end_stops.items()}
        centre = physical.operating_x
        self._stops = [(i, centre[i] - room, centre[i] + room) for i, room in rooms.items()]

    def acts_on(self, x: Sequence[float]) -> bool:
        for position, low, high in self._stops:
            if x[position] <= low or x[position] >= high:
                return True
        return bool(self._friction)

    def apply(self, before: Sequence[float], x: list[float], h: float) -> None:
        """Correct x, the state after a free step of length h."""
        touching, stopped, responses = [], [], {}  # Loops are quicker than short comprehensions.
        for rate, size in self._friction:
            touching.append((rate, -size * h, size * h))
        for position, low, high in self._stops:
            if x[position] <= low or x[position] >= high:
                below = x[position] <= low
                stopped.append((position, low if below else high))
                if position in self._rate_of:
                    least, most = (0.0, inf) if below else (-inf, 0.0)
                    touching.append((self._rate_of[position], least, most))
        for rate, _, _ in touching:
            responses[rate] = self._response(rate, x)
        impulses = [0.0] * len(touching)
        for _ in range(SWEEPS if len(touching) > 1 else 1):
            is_settled = True
            for i, (rate, least, most) in enumerate(touching):
                response, previous = responses[rate], impulses[i]
                impulse = previous - x[rate] / response[rate]
                impulse = least if impulse < least else most if impulse > most else impulse
                if impulse != previous:
                    impulses[i], is_settled = impulse, False
                    for other, weight in response.items():
                        x[other] += weight * (impulse - previous)
            if is_settled:
                break
        for i, (rate, size) in enumerate(self._friction):
            if rate in self._position_of:
                position, response, impulse = self._position_of[rate], responses[rate], impulses[i]
                held = abs(impulse) < size * h and abs(before[rate]) < AT_REST
                distance = (
                    before[position] - x[position] if held else response[rate] * impulse * h / 2
                )
                self._shift(x, rate, response, distance)
        for position, stop in stopped:
            if position in self._rate_of:
                rate = self._rate_of[position]
                self._shift(x, rate, responses[rate], stop - x[position])
        for position, stop in stopped:
            x[position] = stop

    def _response(self, rate: int, x: Sequence[float]) -> Response:
        if self._equations is None or self._equations.inverse_mass is None:
            return {rate: 1.0}
        derivative, inverse_mass = self._equations.derivative, self._equations.inverse_mass
        row, response = inverse_mass(x)[self._joints.index(rate)], {}
        for place, joint in enumerate(self._joints):
            response[joint] = row[place]
        if response[rate]:
            return response
        # No force moves a stepper's joint, but a stop stalls it, as a burst of its input would.
        driven, idle = derivative(x, (1.0,)), derivative(x, (0.0,))
        return {joint: driven[joint] - idle[joint] for joint in self._joints}

    def _shift(self, x: list[float], rate: int, response: Response, distance: float) -> None:
        """Move one joint by a force on it, which moves the others too."""
        for other, weight in response.items():
            x[self._position_of[other]] += distance * weight / response[rate]
