"""The errors that users are meant to read."""


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place, the value and the way out."""


class SetupError(RuntimeError):
    """The machine lacks something, such as ROS 2, a compiler or a licence. The message says how to get it."""


class InfeasibleError(RuntimeError):
    """The request is well formed but cannot be met. The message names the constraint."""
