class InputError(ValueError):
    """Bad input. The message names the place, what was found and what was expected."""


class UnboundedMoments(ArithmeticError):
    """The state's mean square is infinite after one round. The message says why, in sentences."""
