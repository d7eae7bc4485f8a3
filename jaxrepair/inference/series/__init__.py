"""Series systems of renewing parts: their WARA approximation and its preconditions."""

from jaxrepair.inference.series import superposition as superposition
