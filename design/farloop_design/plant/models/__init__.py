"""Non-linear plants, from physical parameters. To add one, write its file and list it here."""

from farloop_design.common.errors import require_known
from farloop_design.plant.models.cartpole import CARTPOLE
from farloop_design.plant.models.model import Model
from farloop_design.plant.models.pendulum import PENDULUM
from farloop_design.plant.models.rates import rate_of
from farloop_design.plant.models.rotary import ROTARY

__all__ = ["MODELS", "Model", "named_model", "rate_of"]

MODELS = {model.name: model for model in (PENDULUM, CARTPOLE, ROTARY)}


def named_model(name: str, /, **parameters: float) -> Model:
    """A built-in model, with its defaults for the parameters that are not given."""
    require_known(name, MODELS, "a model")
    return MODELS[name].with_parameters(parameters)
