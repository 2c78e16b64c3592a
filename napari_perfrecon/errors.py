"""The one exception that users are meant to see."""


class InputError(ValueError):
    """An input that cannot be used. The message names the cause and the remedy."""
