"""Balance an unstable machine across a network whose delay is random.

Only the names here are promised. Each is imported on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from farloop.version import __version__ as __version__

_HOMES = {
    "Certificate": "farloop_design.stability.certificate",
    "Delay": "farloop_design.delays.delay_law",
    "DelayLaw": "farloop_design.delays.delay_law",
    "DelayLog": "farloop_design.delays.delay_log",
    "Design": "farloop_design.result",
    "Emulation": "farloop.api.emulating",
    "Fit": "farloop.api.identifying",
    "InputError": "farloop_design.common.errors",
    "LinkError": "farloop_bridge.errors",
    "LinkSettingError": "farloop_bridge.errors",
    "Model": "farloop_design.plant.models",
    "Rig": "farloop_runtime.rig.description",
    "Run": "farloop.api.recorded",
    "Simulation": "farloop_runtime.simulation.tally",
    "check": "farloop.api.designing",
    "design": "farloop.api.designing",
    "emulate": "farloop.api.emulating",
    "identify": "farloop.api.identifying",
    "load_gains": "farloop.files.gains",
    "load_rig": "farloop.files.rig",
    "moment_factors": "farloop.api.designing",
    "parse_rig": "farloop.files.rig",
    "probe": "farloop.api.running",
    "probe_async": "farloop.api.running",
    "rate": "farloop.api.designing",
    "read_log": "farloop_design.delays.readers",
    "read_run": "farloop.api.recorded",
    "read_run_async": "farloop.api.recorded",
    "run": "farloop.api.running",
    "run_async": "farloop.api.running",
    "simulate": "farloop.api.simulating",
}
# Spelt out, since type checkers read only a literal list.
__all__ = [
    "Certificate",
    "Delay",
    "DelayLaw",
    "DelayLog",
    "Design",
    "Emulation",
    "Fit",
    "InputError",
    "LinkError",
    "LinkSettingError",
    "Model",
    "Rig",
    "Run",
    "Simulation",
    "check",
    "design",
    "emulate",
    "identify",
    "load_gains",
    "load_rig",
    "moment_factors",
    "parse_rig",
    "probe",
    "probe_async",
    "rate",
    "read_log",
    "read_run",
    "read_run_async",
    "run",
    "run_async",
    "simulate",
]

if TYPE_CHECKING:
    from farloop.api.designing import check, design, moment_factors, rate
    from farloop.api.emulating import Emulation, emulate
    from farloop.api.identifying import Fit, identify
    from farloop.api.recorded import Run, read_run, read_run_async
    from farloop.api.running import probe, probe_async, run, run_async
    from farloop.api.simulating import simulate
    from farloop.files.gains import load_gains
    from farloop.files.rig import load_rig, parse_rig
    from farloop_bridge.errors import LinkError, LinkSettingError
    from farloop_design.common.errors import InputError
    from farloop_design.delays.delay_law import Delay, DelayLaw
    from farloop_design.delays.delay_log import DelayLog
    from farloop_design.delays.readers import read_log
    from farloop_design.plant.models import Model
    from farloop_design.result import Design
    from farloop_design.stability.certificate import Certificate
    from farloop_runtime.rig import Rig
    from farloop_runtime.simulation.tally import Simulation
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'farloop' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
