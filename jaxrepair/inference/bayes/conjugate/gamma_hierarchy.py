"""The hierarchy under Oliveira's own prior: Gamma shapes, and Gamma rates ξ = scale^-shape.

The rates integrate out in closed form, and are drawn afterwards. The paper leaves the prior of a
common parameter open; here it is Gamma(0.001, 0.001) too, for a common scale on its reciprocal.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float

from jaxrepair._precision import Values, float64
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError
from jaxrepair.inference.bayes.conjugate.envelope import exp_in_range, log_gamma
from jaxrepair.inference.bayes.conjugate.known_ages import KnownAges, known_ages
from jaxrepair.inference.bayes.nuts.chains import run_nuts
from jaxrepair.inference.bayes.run_options import RunOptions, caveats_for
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.inference.space import Space

_VAGUE = 1e-3
_VAGUE_WORDS = "Gamma(0.001, rate 0.001)"


def _vague(log_value: Array) -> Array:
    """The log-density of the logarithm of a Gamma(0.001, 0.001)."""
    return _VAGUE * (log_value - jnp.exp(log_value))


class _Marginal(eqx.Module):
    """The posterior with the rates integrated out. It gives the logarithms of its parameters."""

    ages: KnownAges
    free_shape: bool = eqx.field(static=True)
    own_shapes: bool = eqx.field(static=True)
    own_rates: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        of_shapes = self.free_shape + self.own_shapes * (1 + self.ages.failures.size)
        return of_shapes + (2 if self.own_rates else int(self.own_shapes))

    def evaluate(self, point: Float[Array, " size"]) -> tuple[Array, dict[str, Array]]:
        failures, log_unit = self.ages.failures, jnp.log(self.ages.unit)
        log_density, logs = self._shapes(point)
        shapes, typical = jnp.exp(logs["shapes"]), jnp.exp(logs["shape"])
        log_density += failures @ (logs["shapes"] + shapes * log_unit) + shapes @ self.ages.log_ages
        logs["exposure"] = self._log_exposure(shapes)
        log_total = jnp.log(failures.sum())
        if self.own_shapes and not self.own_rates:
            # As for any power law, the coordinate is ln(expected failures / observed ones).
            total = logsumexp(self._log_exposure(jnp.full_like(shapes, typical)))
            logs["scale"] = (total - log_total - point[-1]) / typical
            log_rates = -shapes * logs["scale"]
            log_density += failures @ log_rates - jnp.exp(log_rates + logs["exposure"]).sum()
            return log_density + _vague(-logs["scale"]) - logs["shape"], logs
        log_a = log_b = jnp.asarray(math.log(_VAGUE))
        if self.own_rates:
            log_a = point[-2] + 1
            log_b = log_a - (point[-1] + log_total - logsumexp(logs["exposure"]))
            log_density += _vague(log_a) + _vague(log_b)
        a = jnp.exp(log_a)
        mixed = gammaln(a + failures) - gammaln(a) - failures * log_b
        mixed -= (a + failures) * jax.nn.softplus(logs["exposure"] - log_b)
        return log_density + mixed.sum(), logs | {"a[rate]": log_a, "b[rate]": log_b}

    def _shapes(self, point: Array) -> tuple[Values, dict[str, Array]]:
        failures = self.ages.failures
        mean = point[0] if self.free_shape else jnp.zeros(())
        if not self.own_shapes:
            return _vague(mean), {"shape": mean, "shapes": jnp.full(failures.size, mean)}
        log_a = point[1] + 3
        a = jnp.exp(log_a)
        # Scaling by roughly its conditional deviation takes each shape out of the funnel.
        width = jax.lax.rsqrt(a + failures)
        apart = width * point[2 : 2 + failures.size]
        population = a * (log_a + apart - jnp.exp(apart)) - gammaln(a) + jnp.log(width)
        logs = {"shape": mean, "shapes": mean + apart, "a[shape]": log_a, "b[shape]": log_a - mean}
        return population.sum() + _vague(log_a) + _vague(log_a - mean), logs

    def _log_exposure(self, shapes: Array) -> Array:
        ages, own = self.ages, shapes[self.ages.system]
        parts = ages.weight * jnp.exp(own * ages.log_end) * -jnp.expm1(-own * ages.growth)
        totals = jax.ops.segment_sum(parts, ages.system, shapes.size)
        return jnp.log(jnp.maximum(totals, 1e-300)) + shapes * jnp.log(ages.unit)


@float64
def sample_gamma_hierarchy(
    space: Space, data: Histories, varying: tuple[str, ...], options: RunOptions
) -> Posterior:
    ages = known_ages(space, data)
    if not data.num_failures:
        raise DataError(
            "The data hold no failure, and the prior oliveira is too vague to stand alone. Use "
            "the default prior, or give your own."
        )
    ages = ages if varying else ages.pooled()
    density = _Marginal(ages, "shape" in space.names, "shape" in varying, "scale" in varying)
    random, size = np.random.default_rng(options.seed), (options.chains, options.draws)
    energy = None
    if density.size:
        run = run_nuts(density, random.uniform(-1, 1, (options.chains, density.size)), options)
        logs, diverging, energy = run
    else:
        logs = dict.fromkeys(("a[rate]", "b[rate]"), np.full(size, math.log(_VAGUE)))
        logs |= {"shape": np.zeros(size), "shapes": np.zeros((*size, 1))}
        logs["exposure"], diverging = ages.log_exposure(np.ones(1)), np.zeros(size, bool)
    typical, own, new = _complete(logs, density, random)

    hyper = [f"{x}[{'rate' if name == 'scale' else name}]" for name in varying for x in "ab"]
    samples = {name: typical[name] for name in space.names} | {x: np.exp(logs[x]) for x in hyper}
    return Posterior(
        space,
        data,
        samples,
        _in_words(density) | dict.fromkeys(hyper, _VAGUE_WORDS),
        "nuts" if density.size else "exact",
        diverging,
        caveats_for(space, data, ages_are_known=True) + _unit_caveat(density, logs, typical),
        system_samples={name: own[name] for name in varying},
        new_system_samples={name: new[name] for name in varying},
        energy=energy,
    )


def _complete(
    logs: dict[str, np.ndarray], density: _Marginal, random: np.random.Generator
) -> tuple[dict[str, np.ndarray], ...]:
    """The parameters of the typical system, of each system, and of a new one."""
    shape, shapes = np.exp(logs["shape"]), np.exp(logs["shapes"])
    typical, own, new = {"shape": shape}, {"shape": shapes}, {"shape": shape}
    if density.own_shapes:
        new["shape"] = exp_in_range(log_gamma(np.exp(logs["a[shape]"]), random) - logs["b[shape]"])
    if "scale" in logs:
        return typical | {"scale": exp_in_range(logs["scale"])}, own, new
    a, log_b = np.exp(logs["a[rate]"]), logs["b[rate]"]
    log_rates = log_gamma(a[..., None] + density.ages.failures, random)
    log_rates -= np.logaddexp(log_b[..., None], logs["exposure"])
    own["scale"] = exp_in_range(-log_rates / shapes)
    if not density.own_rates:
        return typical | {"scale": own["scale"][..., 0]}, own, new
    typical["scale"] = exp_in_range((log_b - logs["a[rate]"]) / shape)
    new["scale"] = exp_in_range((log_b - log_gamma(a, random)) / new["shape"])
    return typical, own, new


def _unit_caveat(
    density: _Marginal, logs: dict[str, np.ndarray], typical: dict[str, np.ndarray]
) -> tuple[str, ...]:
    """A Gamma(0.001, 0.001) is vague only for values well under 1000."""
    power = 1.0 if density.own_shapes else typical["shape"]
    held = logs["b[rate]"] if density.own_rates else -power * np.log(typical["scale"])
    if np.median(held) < math.log(0.2 / _VAGUE):
        return ()
    return (
        "In this unit of time the prior oliveira is not vague: it holds "
        f"{'b[rate]' if density.own_rates else 'the rate'} down, which can move every estimate. "
        "Use the default prior, or a unit in which the gaps are near 1.",
    )


def _in_words(density: _Marginal) -> dict[str, str]:
    words = {"shape": _VAGUE_WORDS} if density.free_shape else {}
    if density.own_shapes:
        words = {"shape of a system": "Gamma(a[shape], rate b[shape]), whose mean is shape"}
    if density.own_rates:
        rate = "Gamma(a[rate], rate b[rate]), whose mean gives scale"
        return words | {"rate = scale^-shape of a system": rate}
    return words | {"1/scale" if density.own_shapes else "rate = scale^-shape": _VAGUE_WORDS}
