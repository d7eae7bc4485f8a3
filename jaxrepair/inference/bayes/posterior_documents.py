"""Posteriors as versioned JSON."""

from typing import Any

import numpy as np

from jaxrepair._files import PathLike
from jaxrepair.inference import documents
from jaxrepair.inference.bayes.draws.diagnostics import LEAST_DRAWS
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.inference.storage import save_document

_DRAWS = ("samples", "system_samples", "new_system_samples")
_WORDS = ("priors", "closed_forms")


def save_posterior(posterior: Posterior, path: PathLike) -> None:
    content = {
        **{
            key: getattr(posterior, key) for key in ("method", *_WORDS, "caveats", "expected_count")
        },
        "divergent_draws": np.flatnonzero(posterior.diverging).tolist(),
        "space": documents.encode_space(posterior._space),
        "data": documents.encode_histories(posterior.data),
    }
    for key in _DRAWS:
        content[key] = {x: documents.encode_array(y) for x, y in getattr(posterior, key).items()}
    save_document("jaxrepair.posterior", content, path)


def decode_posterior(document: dict[str, Any], classes: documents.Classes) -> Posterior:
    data = documents.decode_histories(document["data"])
    space = documents.decode_space(document["space"], data, classes)
    shared, own, new = (
        {name: np.array(draws, float) for name, draws in document[key].items()} for key in _DRAWS
    )
    size = shared[space.names[0]].shape
    if not (
        len(size) == 2
        and size[1] >= LEAST_DRAWS
        and all(draws.shape == size for draws in (*shared.values(), *new.values()))
        and all(draws.shape == (*size, data.num_systems) for draws in own.values())
        and own.keys() == new.keys() <= set(space.names)
        and document["method"] in ("exact", "nuts")
    ):
        raise ValueError("its draws are inconsistent")
    for name, (lower, upper) in zip(space.names, space.bounds, strict=True):
        for draws in (shared[name], own.get(name, lower), new.get(name, lower)):
            if not np.all((lower <= draws) & (draws <= upper)):
                raise ValueError(f"a draw of {name} is outside its range")
    diverging = np.zeros(size, bool)
    diverging.flat[np.array(document["divergent_draws"], int)] = True
    priors, closed = ({name: str(x) for name, x in document[key].items()} for key in _WORDS)
    count = document["expected_count"]
    return Posterior(
        space,
        data,
        shared,
        priors,
        document["method"],
        diverging,
        tuple(map(str, document["caveats"])),
        own,
        new,
        None if count is None else (float(count[0]), float(count[1])),
        closed,
    )
