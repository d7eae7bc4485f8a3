"""Saved results: versioned JSON, written atomically, and read without running any of it."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair import __version__
from jaxrepair._files import PathLike, write_text
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference import documents
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.search import STATUSES, Solution
from jaxrepair.models.catalogue import component_classes

# The newest version of each format. A change to one needs a new version, a migration from the
# old, and a sample of both in the tests.
FORMAT_VERSIONS = {"jaxrepair.fit": 1, "jaxrepair.posterior": 1}


def save_document(kind: str, content: dict[str, Any], path: PathLike) -> None:
    header = {"format": kind, "format_version": FORMAT_VERSIONS[kind], "written_by": __version__}
    write_text(path, json.dumps(header | content, allow_nan=False) + "\n")


def save_fit(fit: Fit, path: PathLike) -> None:
    solution = fit._solution
    by_name = {
        key: dict(zip(fit.free, documents.encode_array(getattr(solution, field)), strict=True))
        for key, field in _BY_NAME.items()
    }
    content = {
        "status": fit.status,
        "loglik": documents.encode_array(fit.loglik),
        **by_name,
        "warnings": fit.warnings,
        "space": documents.encode_space(fit._space),
        "data": documents.encode_histories(fit.data),
    }
    save_document("jaxrepair.fit", content, path)


_BY_NAME = {
    "params": "values", "covariance": "covariance", "on_bound": "face", "undetermined": "flat",
    "runaway": "runaway",
}  # fmt: skip


def load(path: PathLike, *, classes: Iterable[type] = ()) -> Any:
    """The `Fit` or `Posterior` that `save` wrote. `classes` are any of your own that it uses."""
    known = component_classes() | {each.__name__: each for each in classes}
    document = _read_document(path)
    try:
        if document["format"] == "jaxrepair.fit":
            return _decode_fit(document, known)
        from jaxrepair.inference.bayes.posterior_documents import decode_posterior

        return decode_posterior(document, known)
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


def _decode_fit(document: dict[str, Any], classes: documents.Classes) -> Fit:
    data = documents.decode_histories(document["data"])
    space = documents.decode_space(document["space"], data, classes)
    kinds = {"face": int, "flat": bool, "runaway": int}
    vectors: dict[str, Any] = {
        field: np.array([document[key][name] for name in space.names], kinds.get(field, float))
        for key, field in _BY_NAME.items()
    }
    vectors["covariance"] = vectors["covariance"].reshape(len(space.names), len(space.names))
    solution = Solution(
        loglik=documents.decode_array(document["loglik"]),
        status=STATUSES.index(document["status"]),
        partly_undefined=False,
        iterations=0,
        **vectors,
    )
    fit = Fit(space, data, solution, tuple(map(str, document["warnings"])))
    if fit.has_maximum:
        space.model.with_params(dict(zip(space.names, solution.values, strict=True)))
    return fit
