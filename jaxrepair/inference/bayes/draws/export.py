"""Handing a posterior to ArviZ, whose interface changed at version 1."""

from typing import Any

from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.draws.criteria import pointwise
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord, system_labels


def to_arviz(posterior: PosteriorRecord, leave_out: str) -> Any:
    try:
        import arviz
    except ImportError:
        raise ModelError("to_arviz needs ArviZ. Run: pip install 'jaxrepair[arviz]'") from None

    terms, units = pointwise(posterior, leave_out)
    own = {f"{name}_by_system": draws for name, draws in posterior.system_samples.items()}
    energy = {} if posterior.energy is None else {"energy": posterior.energy}
    groups: dict[str, Any] = {
        "posterior": posterior.samples | own,
        "sample_stats": {"diverging": posterior.diverging} | energy,
        "log_likelihood": {"events": terms.reshape(*posterior.diverging.shape, -1)},
    }
    labels: dict[str, Any] = {
        "coords": {leave_out: list(units), "system": system_labels(posterior.data)},
        "dims": {"events": [leave_out]} | {name: ["system"] for name in own},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
