"""Fits and posteriors as versioned JSON, written atomically. `storage.py` reads them."""

import json
from typing import Any

import numpy as np

from jaxrepair import __version__
from jaxrepair._files import PathLike, write_text
from jaxrepair.inference import documents
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.models.serialization import encode_array

# The newest version of each format. A change to one needs a new version, a migration from the
# old, and a sample of both in the tests.
FORMAT_VERSIONS = {"jaxrepair.fit": 2, "jaxrepair.posterior": 2}

# A fit's keys that hold an entry for each free parameter, and the solution's fields behind them.
BY_NAME = {
    "params": "values", "covariance": "covariance", "on_bound": "face", "undetermined": "flat",
    "runaway": "runaway",
}  # fmt: skip
# A posterior's keys that hold draws by name, and those that hold words by name.
DRAWS = ("samples", "system_samples", "new_system_samples")
WORDS = ("priors", "closed_forms")


def save_fit(fit: FitRecord, path: PathLike) -> None:
    by_name = {
        key: dict(zip(fit.free, encode_array(getattr(fit.solution, field)), strict=True))
        for key, field in BY_NAME.items()
    }
    if fit.space.is_large:
        by_name["covariance"] = dict.fromkeys(fit.free, encode_array(np.nan))
    content = {"status": fit.status, "loglik": encode_array(fit.loglik), **by_name}
    _save("jaxrepair.fit", fit, content | {"warnings": fit.warnings}, path)


def save_posterior(posterior: PosteriorRecord, path: PathLike) -> None:
    content = {x: getattr(posterior, x) for x in ("method", *WORDS, "caveats", "expected_count")}
    content["divergent_draws"] = np.flatnonzero(posterior.diverging).tolist()
    energy = posterior.energy
    content["energy"] = None if energy is None else encode_array(energy)
    for key in DRAWS:
        content[key] = {x: encode_array(y) for x, y in getattr(posterior, key).items()}
    _save("jaxrepair.posterior", posterior, content, path)


def _save(
    kind: str, record: FitRecord | PosteriorRecord, content: dict[str, Any], path: PathLike
) -> None:
    header = {"format": kind, "format_version": FORMAT_VERSIONS[kind], "written_by": __version__}
    shared = {
        "space": documents.encode_space(record.space),
        "data": documents.encode_histories(record.data),
    }
    write_text(path, json.dumps(header | content | shared, allow_nan=False) + "\n")
