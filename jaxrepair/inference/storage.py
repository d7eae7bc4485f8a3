"""Reading the files that `saving.py` writes, of any version, without running any of them."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair._files import PathLike
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference import documents
from jaxrepair.inference.bayes.draws.diagnostics import LEAST_DRAWS
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.search.solutions import STATUSES, Solution
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.inference.saving import BY_NAME, DRAWS, FORMAT_VERSIONS, WORDS
from jaxrepair.inference.space import Space
from jaxrepair.models.catalogue import component_classes
from jaxrepair.models.serialization import decode_array


def load(path: PathLike, *, classes: Iterable[Callable[..., object]] = ()) -> Any:
    """Read a fit or a posterior that `save` wrote, in this release or an earlier one.

    The file holds only data, so loading it runs no code from it.

    Args:
        path: The file.
        classes: Any classes of your own that the model uses, and any activation functions that
            are not JAX's.

    Returns:
        The `Fit` or the `Posterior`, with its data.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> fit.save("fit.json")
        >>> jrp.load("fit.json").params == fit.params
        True
    """
    known = component_classes() | {each.__name__: each for each in classes}
    document = _read_document(path)
    try:
        if document["format_version"] == 1:
            document = _from_version_1(document)
        data = documents.decode_histories(document["data"])
        space = documents.decode_space(document["space"], data, known)
        decode = _decode_fit if document["format"] == "jaxrepair.fit" else _decode_posterior
        return decode(document, space, data)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from error
    except (
        KeyError,
        IndexError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is damaged: {cause}. Restore it from a copy, or save it again."
        ) from error


def _read_document(path: PathLike) -> dict[str, Any]:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or str(document.get("format")) not in FORMAT_VERSIONS:
        raise DataError(
            f"{path} is not a whole saved fit or posterior. Give a file written by save (--save)."
        )
    version, newest = document.get("format_version"), FORMAT_VERSIONS[document["format"]]
    if version not in range(1, newest + 1):
        raise DataError(
            f"{path} has format version {version!r}, and this release reads up to {newest}. "
            "Upgrade jaxrepair."
        )
    return document


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """That version kept no energies, and a model's name only with its options in brackets."""
    space = document["space"] | {"model_name": document["space"]["name"].partition(" (")[0]}
    return document | {"space": space, "energy": None}


def _decode_fit(document: dict[str, Any], space: Space, data: Histories) -> Fit:
    kinds = {"face": int, "flat": bool, "runaway": int}
    vectors: dict[str, Any] = {
        field: np.array([document[key][name] for name in space.names], kinds.get(field, float))
        for key, field in BY_NAME.items()
    }
    size = len(space.names)
    if space.is_large:  # It has no covariance, and one NaN was written for each row.
        vectors["covariance"] = np.full((size, size), np.nan)
    vectors["covariance"] = vectors["covariance"].reshape(size, size)
    solution = Solution(
        loglik=decode_array(document["loglik"]),
        status=STATUSES.index(document["status"]),
        partly_undefined=False,
        iterations=0,
        **vectors,
    )
    fit = Fit(space, data, solution, tuple(map(str, document["warnings"])))
    if fit.has_maximum:
        space.model.with_params(dict(zip(space.names, solution.values, strict=True)))
    return fit


def _decode_posterior(document: dict[str, Any], space: Space, data: Histories) -> Posterior:
    shared, own, new = (
        {name: np.array(draws, float) for name, draws in document[key].items()} for key in DRAWS
    )
    size = shared[space.names[0]].shape
    energy = None if document["energy"] is None else np.array(document["energy"], float)
    if not (
        len(size) == 2
        and size[1] >= LEAST_DRAWS
        and all(draws.shape == size for draws in (*shared.values(), *new.values()))
        and all(draws.shape == (*size, data.num_systems) for draws in own.values())
        and (energy is None or energy.shape == size)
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
    priors, closed = ({name: str(x) for name, x in document[key].items()} for key in WORDS)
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
        energy,
    )
