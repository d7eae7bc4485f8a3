"""Which parts of a model take something off the log-likelihood that a fit maximises."""

import dataclasses
from typing import Any, Protocol

import equinox as eqx
import jax
from jaxtyping import ArrayLike

from jaxrepair.models.parameters import modules_of, weights_of

# A network can always raise its likelihood by a spike on each failure. This width, that of the
# default prior, stops that and hardly moves a fit whose inputs and outputs are of order one.
WEIGHT_SPREAD = 2.5


class Penalised(Protocol):
    def penalty(self) -> ArrayLike: ...


class WeightDecay(eqx.Module):
    """The penalty of a network whose component defines none."""

    network: Any

    def penalty(self) -> ArrayLike:
        weights = weights_of(self.network).values()
        return sum((each**2).sum() for each in weights) / (2 * WEIGHT_SPREAD**2)


def penalised_parts(model: object) -> tuple[Penalised, ...]:
    parts: list[Any] = []
    for _, module in modules_of(model):
        # A field of that name, which earlier releases allowed, is not a penalty.
        if callable(getattr(type(module), "penalty", None)):
            parts.append(module)
        else:
            parts += map(WeightDecay, networks_of(module))
    return tuple(parts)


def networks_of(module: eqx.Module) -> list[Any]:
    """The fitted parameters of this one module that have a hidden layer: two matrices or more."""
    fitted = [
        getattr(module, field.name)
        for field in dataclasses.fields(module)
        if "constraint" in field.metadata and field.metadata["constraint"].fitted
    ]
    return [
        value
        for value in fitted
        if sum(getattr(leaf, "ndim", 0) > 1 for leaf in jax.tree.leaves(value)) > 1
    ]
