"""Non-linear plants, from physical parameters. To add one, write its file and list it here."""

from design.models.cartpole import CARTPOLE
from design.models.model import Model
from design.models.names import require_known
from design.models.pendulum import PENDULUM
from design.models.rates import rate_of
from design.models.rotary import ROTARY

__all__ = ["MODELS", "Model", "named_model", "rate_of"]

MODELS = {model.name: model for model in (PENDULUM, CARTPOLE, ROTARY)}


def named_model(name: str, /, **parameters: float) -> Model:
    """A built-in model, with its defaults for the parameters that are not given."""
    require_known(name, MODELS, "a model")
    return MODELS[name].with_parameters(parameters)
