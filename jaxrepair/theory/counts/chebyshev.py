"""Polynomial interpolation at Chebyshev's nodes on [0, 1], in NumPy or under a trace."""

import functools

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._precision import Values, is_traced

# Added to the distance from a node, which may be zero. It is lost in rounding otherwise.
_HAIR = 1e-200


@functools.cache
def chebyshev_nodes(size: int) -> Float[np.ndarray, " size"]:
    return np.sin(np.pi / 2 * np.arange(size) / (size - 1)) ** 2


def interpolating(place: Float[Values, "..."], size: int) -> Float[Values, "... size"]:
    """The weight of each node in the value at `place`, by the barycentric formula."""
    return (_differentiable if is_traced(place) else _weights)(place, size)


def _signs(size: int) -> Float[np.ndarray, " size"]:
    return (-1.0) ** np.arange(size) * np.pad(np.ones(size - 2), 1, constant_values=0.5)


def _weights(place: Values, size: int) -> Values:
    distance = place[..., None] - chebyshev_nodes(size)
    if is_traced(place):
        # The compiler would fold the hair into the nodes.
        terms = _signs(size) / jax.numpy.where(distance == 0, _HAIR, distance)
        return terms / terms.sum(axis=-1, keepdims=True)
    distance += _HAIR
    terms = np.divide(_signs(size), distance, out=distance)
    terms /= (terms @ np.ones(size))[..., None]
    return terms


_differentiable = jax.custom_jvp(_weights, nondiff_argnums=(1,))


@_differentiable.defjvp
def _derivative(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """From the slopes at the nodes, since the formula's own derivative cancels near a node."""
    nodes, signs = chebyshev_nodes(size), _signs(size)
    slopes = signs / signs[:, None] / (nodes[:, None] - nodes + np.eye(size))
    weights = _differentiable(primals[0], size)
    return weights, weights @ (slopes - np.diag(slopes.sum(axis=1))) * tangents[0][..., None]
