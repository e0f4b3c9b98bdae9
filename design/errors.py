class InputError(ValueError):
    """Bad input. The message names the place, what was found and what was expected."""
