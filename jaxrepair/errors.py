"""The package's own errors and warnings."""


class JaxrepairError(ValueError):
    """Something the caller gave cannot be used. The message names the cause and the remedy."""


class DataError(JaxrepairError):
    """A file, frame or history cannot be used as it is."""


class ModelError(JaxrepairError):
    """A model, parameter or option is invalid, or does not suit the data or the question."""


class PrecisionError(JaxrepairError):
    """A JAX transformation would make the computation run in float32."""


class JaxrepairWarning(UserWarning):
    """A caveat from a call whose result has no `warnings` of its own to carry it."""
