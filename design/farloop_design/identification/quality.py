"""Whether a fit is to be used, or its log was too quiet, or the model does not explain it."""

from collections.abc import Sequence

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.words import percent_words
from farloop_design.identification.kalman import resolution
from farloop_design.identification.recording import Segments
from farloop_design.identification.result import Figure
from farloop_design.identification.validation import Forecast
from farloop_design.plant.linear import Plant

# Below this, an encoder's error follows the motion, and is no noise. Unexcited, the shipped rigs
# move by up to 3 steps and their fits are up to 4% off; excited, by 5 or more.
_FEWEST_STEPS = 3.5
# Sound fits of the shipped rigs leave up to 0.2, and a wrong sign or unit leaves 0.9 or more.
_MOST_UNEXPLAINED = 0.35
_NOISE_LEFT = 3.0  # A perfect model's error, in a sensor's standard deviations, with the start's.
_LOOSEST = 0.25  # A pole or a B that is known no better than this is no better than a file's.


def too_little_motion(names: Sequence[str], data: Segments) -> str | None:
    for name, moves, readings in zip(names, _motion(data), data.y[data.seen].T, strict=True):
        if not (step := resolution(readings)):
            return f"{name} reads {readings[0]:g} throughout"
        if moves < _FEWEST_STEPS * step:
            return f"{name} moves by only {moves / step:.1f} of its sensor's steps at a time"
    return None


def poor_prediction(
    names: Sequence[str], data: Segments, forecast: Forecast, noise: Array
) -> str | None:
    """`noise` is each sensor's standard deviation, as fitted."""
    floors = _NOISE_LEFT * sensor_noise(data, noise)
    excess = forecast.error / np.maximum(_MOST_UNEXPLAINED * forecast.motion, floors)
    if excess[worst := int(excess.argmax())] <= 1:
        return None
    share = forecast.unexplained[worst]
    size = f"{percent_words(share)} of" if share < 1 else "more than"
    return f"on data that it did not fit, its error in {names[worst]} is {size} the motion"


def sensor_noise(data: Segments, fitted: Array) -> Array:
    """A wrong model gets its errors put down to the sensors, so the log's roughness caps them."""
    steps = [resolution(readings) for readings in data.y[data.seen].T]
    return np.asarray(np.maximum(np.minimum(fitted, _roughness(data)), np.divide(steps, 12**0.5)))


def too_loose(plant: Plant, data: Segments, pole: Figure, margins: Array) -> str | None:
    """An input that never moved is not asked about: a free swing still tells the pole."""
    shares = {"the plant's pole": (pole.high - pole.value) / pole.value if pole.value else 0.0}
    hints = {}
    for j, name in enumerate(plant.inputs):
        if np.ptp(data.pieces.u[:, j]) and plant.B[:, j].any():
            share = np.linalg.norm(margins[:, plant.n + j]) / np.linalg.norm(plant.B[:, j])
            shares[f"the effect of {name}"] = float(share)
            if len(set(np.abs(data.pieces.u[:, j])) - {0.0}) == 1:
                hints[f"the effect of {name}"] = (
                    f": {name} has only one size, at which a weak motor and a dead zone look "
                    "alike. Drive it at two sizes or more, or under feedback"
                )
    what = max(shares, key=shares.__getitem__)
    if shares[what] <= _LOOSEST:
        return None
    return f"it tells {what} only to within {percent_words(shares[what])}{hints.get(what, '')}"


def _motion(data: Segments) -> Array:
    """For each sensor, the rms of its change in half a time scale."""
    changes = []
    for t, y in _samples(data):
        later = np.searchsorted(t, t + data.time_scale / 2)
        changes.append((y[np.minimum(later, len(t) - 1)] - y)[:-1])
    return np.asarray(np.sqrt(np.mean(np.vstack(changes) ** 2, axis=0)))


def _roughness(data: Segments) -> Array:
    """At least each sensor's noise: how far a sample lies from the line through its neighbours."""
    errors = []
    for t, y in _samples(data):
        share = ((t[1:-1] - t[:-2]) / (t[2:] - t[:-2]))[:, None]
        errors.append(y[1:-1] - y[:-2] - share * (y[2:] - y[:-2]))
    return np.asarray(np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0) / 1.5))


def _samples(data: Segments) -> list[tuple[Array, Array]]:
    return [(data.t[seen, s], data.y[seen, s]) for s, seen in enumerate(data.seen.T)]
