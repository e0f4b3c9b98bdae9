"""The encoders and the motor of a built-in model, as the settings of the shipped plant_io.h."""

from dataclasses import dataclass
from math import inf, tau

from farloop_design.plant.models import rate_of
from farloop_runtime.rig import Rig

_BASES = {"pendulum": "NO_BASE", "cartpole": "CART", "rotary": "ARM", "wheel": "WHEEL"}
_PER_COUNT = {"CART": "METRES_PER_COUNT", "NO_BASE": "(TWO_PI / POLE_COUNTS_PER_TURN)"}
_FULL_PWM_UNITS = {"force": "NEWTONS", "voltage": "VOLTS", "torque": "NEWTON_METRES"}
_USUAL_COUNTS = 2048  # a turn, of a 512-line encoder
_USUAL_PULLEY = 0.080  # metres a turn: 40 teeth of a 2 mm belt
_USUAL_FULL_PWM = 12.0
_GUESS = "CHECK: the rig file does not say. "


@dataclass(frozen=True)
class Parts:
    settings: str
    """For the sketch's edit block."""
    names: dict[str, str]
    """plant_io.h is written for a cart on a force. These take the place of its units."""

    def renamed(self, text: str) -> str:
        for old, new in self.names.items():
            text = text.replace(old, new)
        return text


def parts_of(rig: Rig) -> Parts | None:
    """None for a plant whose parts cannot be told from its file."""
    model, hardware, states = rig.built_in_model, rig.hardware, rig.plant.states
    if model is None or model.name not in _BASES:
        return None
    base, has_stepper = _BASES[model.name], model.drive == "acceleration"
    rates, theta = rate_of(rig.plant), model.states.index("theta")
    moved = next((i for i in rates if i != theta), theta)
    lines = ["// The plant. Negate a value to turn it round. An encoder gives 4 counts a line."]
    names = {"METRES_PER_COUNT": _PER_COUNT.get(base, "RADIANS_PER_COUNT")}
    places = f"THETA_AT = {theta}, OMEGA_AT = {rates[theta]}"

    def add(declared: str, value: float | None, usual: float, remark: str) -> None:
        lines.append(f"const {declared} = {value or usual!r};  // {_GUESS * (not value)}{remark}")

    def upwards(index: int) -> str:
        return f"positive is {model.directions[model.states[index]]}"

    if moved != theta:
        places = f"BASE_AT = {moved}, BASE_RATE_AT = {rates[moved]}, {places}"
        usual = (_USUAL_PULLEY if base == "CART" else tau) / _USUAL_COUNTS
        remark = "a count is a microstep; " * has_stepper + upwards(moved)
        add("float METRES_PER_COUNT", hardware.sensor_step(states[moved]), usual, remark)
    step = hardware.sensor_step(states[theta])
    add("long POLE_COUNTS_PER_TURN", step and round(tau / step), _USUAL_COUNTS, upwards(theta))
    if not has_stepper:
        names["FULL_PWM_NEWTONS"] = f"FULL_PWM_{_FULL_PWM_UNITS[model.drive]}"
        full = hardware.saturation.get(rig.plant.inputs[0], rig.limits.input[0])
        remark = "at full duty: no less than the input's limit"
        add("float FULL_PWM_NEWTONS", full if full < inf else None, _USUAL_FULL_PWM, remark)
    lines += [
        "const uint8_t RATE_WINDOW_MS = 10;  // longer gives smoother rates, and later ones",
        f"#define BASE {base}",
        f"#define HAS_STEPPER {int(has_stepper)}",
        f"enum {{ {places} }};  // places in the state",
    ]
    return Parts("\n".join(lines) + "\n\n", names)
