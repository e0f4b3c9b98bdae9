"""From the true state to what the device reads: counts, noise, filters and wrong wiring."""

from collections.abc import Mapping, Sequence

from farloop_design.plant.hardware.description import Hardware
from farloop_design.plant.hardware.noise import TickNoise

ROUNDER = 1.5 * 2.0**52
"""Adding this and taking it off rounds a float, faster than `round`, and lets a NaN through."""
MEMORY = 40
"""After this many time constants a filter has forgotten its past."""


class _Sensor:
    """Reads one state. It works in counts, or in the state's own unit if it has no steps."""

    def __init__(self, index: int, step: float, noise: float, seed: tuple[int, ...]) -> None:
        self.index = index
        self.step = step or 1.0
        self.rounder = ROUNDER if step else 0.0
        self.noise = TickNoise(noise / self.step, (*seed, index)) if noise else None

    def counts(self, x: Sequence[float], tick: int) -> float:
        value = x[self.index] / self.step
        if self.noise:
            value += self.noise.read(tick, 1)[0]
        return value + self.rounder - self.rounder


class _Filter:
    """z += α (reading - z) on each tick. That change, over the period, is the filtered rate."""

    def __init__(self, sensor: _Sensor, rate: int | None, lag: float, period: float) -> None:
        self.sensor = sensor
        self.rate = rate
        self.alpha = period / (lag + period)
        self.z = self.change = 0.0

    def settle(self, x: Sequence[float], period: float) -> None:
        """As if the plant had always moved at its present rate."""
        self.change = 0.0 if self.rate is None else x[self.rate] * period / self.sensor.step
        self.z = self.sensor.counts(x, 0) - self.change * (1 / self.alpha - 1)


class Sensors:
    """The device's timer starts at `time`. `follow` must be told of every step from then on."""

    def __init__(
        self,
        hardware: Hardware,
        names: Sequence[str],
        rates: Mapping[int, int],
        x: Sequence[float],
        time: float,
        seed: tuple[int, ...],
    ) -> None:
        period = self._period = hardware.sensor_period
        self._origin, self._tick = time, 0
        self._rough: list[_Sensor] = []
        self._lagged: list[_Filter] = []
        self._estimators: list[tuple[int, _Filter]] = []
        for index, name in enumerate(names):
            step = hardware.sensor_step(name)
            sensor = _Sensor(index, step, hardware.noise.get(name, 0.0), seed)
            if hardware.rate_filter is not None and index in rates:
                estimator = _Filter(sensor, rates[index], hardware.rate_filter, period)
                self._estimators.append((rates[index], estimator))
            if hardware.sensor_lag:
                self._lagged.append(_Filter(sensor, rates.get(index), hardware.sensor_lag, period))
            elif step or sensor.noise:
                self._rough.append(sensor)
        self._filters = self._lagged + [estimator for _, estimator in self._estimators]
        for each in self._filters:
            each.settle(x, period)
        self._memory = round(MEMORY / min((each.alpha for each in self._filters), default=1.0))

    def follow(self, before: Sequence[float], after: Sequence[float], h: float, end: float) -> None:
        """Run the ticks that fall in a step of length h, on a cubic through its two ends."""
        elapsed = (end - self._origin) / self._period
        last = int(elapsed + 1e-6)
        count = min(last - self._tick, self._memory)
        self._tick = last
        if count <= 0:
            return
        spacing = self._period / h
        start = 1 - (elapsed - last + count) * spacing
        silence = [0.0] * count
        for each in self._filters:
            sensor, alpha, z, s, change = each.sensor, each.alpha, each.z, start, 0.0
            d, rounder = before[sensor.index] / sensor.step, sensor.rounder
            c = rise = after[sensor.index] / sensor.step - d
            a = b = 0.0
            if each.rate is not None:
                c = before[each.rate] * h / sensor.step
                a = c + after[each.rate] * h / sensor.step - 2 * rise
                b = rise - c - a
            for noise in sensor.noise.read(last - count + 1, count) if sensor.noise else silence:
                s += spacing
                change = alpha * (((a * s + b) * s + c) * s + d + noise + rounder - rounder - z)
                z += change
            each.z, each.change = z, change

    def read(self, x: Sequence[float]) -> tuple[float, ...]:
        reading = list(x)
        for sensor in self._rough:
            reading[sensor.index] = sensor.counts(x, self._tick) * sensor.step
        for each in self._lagged:
            reading[each.sensor.index] = each.z * each.sensor.step
        for rate, each in self._estimators:
            reading[rate] = each.change * each.sensor.step / self._period
        return tuple(reading)


class Miswiring:
    """An estimated rate shares the faults of its position's sensor, all but an offset."""

    def __init__(
        self, hardware: Hardware, names: Sequence[str], rates: Mapping[int, int], x: Sequence[float]
    ) -> None:
        own = [0.0 if n in hardware.stuck else hardware.sensor_gain.get(n, 1.0) for n in names]
        gains = own.copy()
        if hardware.rate_filter is not None:
            for position, rate in rates.items():
                gains[rate] *= own[position]
        offsets = [hardware.sensor_offset.get(name, 0.0) for name in names]
        self._wires = [
            (index, gains[index], offsets[index] + (x[index] if name in hardware.stuck else 0.0))
            for index, name in enumerate(names)
        ]
        if hardware.swapped:
            i, j = map(names.index, hardware.swapped)
            self._wires[i], self._wires[j] = self._wires[j], self._wires[i]

    def apply(self, reading: Sequence[float]) -> tuple[float, ...]:
        return tuple([gain * reading[index] + added for index, gain, added in self._wires])
