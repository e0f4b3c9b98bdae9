"""Balance an unstable machine across a network whose delay is random.

Only the names here are promised. Each is imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "Certificate": "design.lyapunov_matrices",
    "Delay": "design.laws",
    "DelayLaw": "design.laws",
    "DelayLog": "design.delay_log",
    "Design": "design.result",
    "Emulation": "farloop.testing",
    "InputError": "design.errors",
    "LinkError": "firmware_bridge.errors",
    "LinkSettingError": "firmware_bridge.errors",
    "Model": "design.models",
    "Rig": "runtime.rig",
    "Simulation": "runtime.simulation.tally",
    "check": "farloop.api",
    "design": "farloop.api",
    "emulate": "farloop.testing",
    "load_gains": "farloop.gains_file",
    "load_rig": "farloop.rig_file",
    "moment_factors": "farloop.api",
    "parse_rig": "farloop.rig_file",
    "read_log": "design.logs",
    "simulate": "farloop.simulation_api",
}
__all__ = [
    "Certificate",
    "Delay",
    "DelayLaw",
    "DelayLog",
    "Design",
    "Emulation",
    "InputError",
    "LinkError",
    "LinkSettingError",
    "Model",
    "Rig",
    "Simulation",
    "check",
    "design",
    "emulate",
    "load_gains",
    "load_rig",
    "moment_factors",
    "parse_rig",
    "read_log",
    "simulate",
]

if TYPE_CHECKING:
    from design.delay_log import DelayLog
    from design.errors import InputError
    from design.laws import Delay, DelayLaw
    from design.logs import read_log
    from design.lyapunov_matrices import Certificate
    from design.models import Model
    from design.result import Design
    from farloop.api import check, design, moment_factors
    from farloop.gains_file import load_gains
    from farloop.rig_file import load_rig, parse_rig
    from farloop.simulation_api import simulate
    from farloop.testing import Emulation, emulate
    from firmware_bridge.errors import LinkError, LinkSettingError
    from runtime.rig import Rig
    from runtime.simulation.tally import Simulation
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'farloop' has no attribute {name!r}")
        import_module("farloop.shadowing").check_not_hidden()
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
