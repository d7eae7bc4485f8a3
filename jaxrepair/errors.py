"""The package's own errors and warnings."""


class JaxrepairError(ValueError):
    """Something that the caller gave cannot be used.

    This is the base of all the package's errors, and it is a `ValueError`. The message names the
    cause and the remedy. The command line prints that message and exits with code 2. A fit that
    finds no maximum raises no error: it says so in its `status` and its `warnings`.

    Example:
        >>> try:
        ...     jrp.read({"time": [12.0, "soon"]})
        ... except jrp.JaxrepairError as error:
        ...     print(error)
        Row 2, column 'time': 'soon' is not a number. ...
    """


class DataError(JaxrepairError):
    """A file, a frame or a history cannot be used as it is, or a file cannot be written.

    Where one cell is at fault, the message gives its row and its column.
    """


class ModelError(JaxrepairError):
    """A model, a parameter or an option is invalid, or does not suit the data or the question."""


class PrecisionError(JaxrepairError):
    """A call inside `jit`, `vmap` or `grad` would have run in float32.

    A plain call switches to float64 by itself, but it cannot do so inside a transformation that
    began in float32. Put `jax.config.update("jax_enable_x64", True)` at the top of the program.
    """


class JaxrepairWarning(UserWarning):
    """A caveat from a call that returns something plain, such as a table or a number.

    A result that has `warnings` of its own carries its caveats there instead. To make these
    Python warnings stop a program, call `warnings.simplefilter("error", jrp.JaxrepairWarning)`.
    """
