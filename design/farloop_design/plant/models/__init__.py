"""Non-linear plants, from physical parameters. To add one, write its file and list it here."""

from farloop_design.common.errors import require_known
from farloop_design.plant.models.cartpole import CARTPOLE, DC_CARTPOLE, STEPPER_CARTPOLE
from farloop_design.plant.models.model import Model
from farloop_design.plant.models.pendulum import PENDULUM
from farloop_design.plant.models.rates import rate_of
from farloop_design.plant.models.rotary import ROTARY, STEPPER_ROTARY
from farloop_design.plant.models.wheel import TORQUE_WHEEL, WHEEL

__all__ = ["MODELS", "Model", "drives_of", "named_model", "rate_of"]

MODELS = {model.name: model for model in (PENDULUM, CARTPOLE, ROTARY, WHEEL)}
"""Each with its own drive."""
_OTHER_DRIVES = (DC_CARTPOLE, STEPPER_CARTPOLE, STEPPER_ROTARY, TORQUE_WHEEL)


def drives_of(name: str) -> dict[str, Model]:
    """A built-in model under each drive that it has. Its own comes first."""
    require_known(name, MODELS, "a model")
    return {model.drive: model for model in (MODELS[name], *_OTHER_DRIVES) if model.name == name}


def named_model(name: str, drive: str | None = None, /, **parameters: float) -> Model:
    """A built-in model, with its defaults for the parameters that are not given."""
    drives = drives_of(name)
    drive = drive or MODELS[name].drive
    require_known(drive, drives, f"a drive of {name}")
    return drives[drive].with_parameters(parameters)
