"""What every experiment shares: its command line, config, output folder and resumption.

An experiment is a module with a function `run(experiment)` that ends with

    if __name__ == "__main__":
        sys.exit(harness.main("NAME", run))

and is started by `python -m experiments.NAME [CONFIG] [--quick] [--output DIR] [--dask ADDRESS]`.
"""

import argparse
import contextlib
import dataclasses
import hashlib
import importlib.metadata
import inspect
import json
import os
import platform
import re
import sys
import time
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import jax
import jax.experimental
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrepair as jrp

ROOT = Path(__file__).resolve().parent.parent
_PACKAGES = ("jaxrepair", "jax", "jaxlib", "numpy", "scipy", "pandas", "numpyro", "matplotlib")
# It has its present name from JAX 0.8.
enable_x64 = jax.enable_x64 if hasattr(jax, "enable_x64") else jax.experimental.enable_x64


class ExperimentError(jrp.JaxrepairError):
    """The config or the command line cannot be used."""


class Settings(dict[str, Any]):
    """A table of the config, which names a setting that is missing."""

    def __missing__(self, key: str) -> Any:
        raise ExperimentError(
            f"The config lacks the setting {key!r} beside {', '.join(self) or 'nothing'}. Start "
            "from a copy of the experiment's file in configs/."
        )


@dataclasses.dataclass
class Experiment:
    """One run of an experiment.

    Attributes:
        settings: The config, with its `[quick]` table laid over it in a quick run.
        executor: The Dask cluster's, to pass on as `executor=`; None without `--dask`.
        fresh: Whether to compute again the steps that an earlier run finished.
    """

    name: str
    settings: Settings
    output: Path
    quick: bool = False
    executor: Executor | None = None
    fresh: bool = False
    files: list[str] = dataclasses.field(default_factory=list)
    skipped: list[str] = dataclasses.field(default_factory=list)

    @property
    def seed(self) -> int:
        return self.settings["seed"]

    def step(
        self, label: str, compute: Callable[..., pd.DataFrame], /, **settings: Any
    ) -> pd.DataFrame:
        """`compute(**settings)`, or what it gave in an earlier run with the same settings.

        Pass everything that the result depends on, the seed too, as plain values, arrays or
        histories. `executor` is passed on but is no part of the key, since results do not depend
        on it. The key covers the source of `compute` but not of what that calls: after changing
        a helper, or jaxrepair itself, run with `--fresh`.
        """
        keyed = {name: value for name, value in settings.items() if name != "executor"}
        key = [keyed, inspect.getsource(compute), jrp.__version__]
        digest = hashlib.sha256(json.dumps(key, default=_plain).encode()).hexdigest()
        path = self.output / "steps" / f"{_file_name(label)}-{digest[:16]}.parquet"
        if not self.fresh:
            # A step that is absent or damaged is computed again.
            with contextlib.suppress(OSError, ValueError):
                kept = pd.read_parquet(path)
                self.say(f"{label}: kept from an earlier run")
                return kept
        self.say(f"{label} ...")
        start, frame = time.perf_counter(), compute(**settings)
        _write(path, frame.to_parquet)
        self.say(f"{label}: {time.perf_counter() - start:.1f} s")
        return pd.read_parquet(path)  # So that a resumed run sees exactly what this one does.

    def table(self, name: str, frame: pd.DataFrame, *, show: bool = True) -> None:
        """Write NAME.csv, with the index if that is named, and print the table if `show`."""
        index = any(frame.index.names)
        self._publish(f"{_file_name(name)}.csv", lambda path: frame.to_csv(path, index=index))
        if show:
            text = frame.to_string(index=index, float_format="{:.6g}".format, na_rep="-")
            print(f"\n{name}\n{text}", flush=True)

    def figure(self, name: str, figure: Any) -> None:
        """Write NAME.png from a matplotlib figure, or from the one that holds these axes."""
        whole = figure if isinstance(figure, Figure) else np.ravel(figure)[0].figure
        stamp = {"Description": json.dumps({"seed": self.seed, "versions": _versions()})}
        self._publish(
            f"{_file_name(name)}.png",
            lambda path: whole.savefig(path, format="png", dpi=130, metadata=stamp),
        )
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(whole)

    def data(
        self, name: str, *, publication: str, columns: str, **options: Any
    ) -> jrp.Histories | None:
        """NAME.csv from the folder JAXREPAIR_DATA, read with `options`.

        If it is absent the result is None, and the run says what is missing and goes on.
        """
        folder = os.environ.get("JAXREPAIR_DATA")
        if folder and (path := Path(folder) / f"{name}.csv").is_file():
            return jrp.read(path, **options)
        self.skip(
            f"{name}.csv is not bundled, so what needs it was not run. It holds the data of "
            f"{publication}, in the columns {columns}. Put it in a folder and set JAXREPAIR_DATA "
            "to that folder."
        )
        return None

    def skip(self, reason: str) -> None:
        """Record that a part was not run, and why."""
        self.skipped.append(reason)
        self.say(reason)

    def say(self, message: str) -> None:
        print(f"[{self.name}] {message}", file=sys.stderr, flush=True)

    def _publish(self, name: str, write: Callable[[Path], object]) -> None:
        _write(self.output / name, write)
        self.files.append(name)
        self._record(finished=False)

    def _record(self, *, finished: bool) -> None:
        """Describe this run in run.json. Files that it does not list are from another run."""
        record = {
            "experiment": self.name,
            "finished": finished,
            "quick": self.quick,
            "seed": self.seed,
            "versions": _versions(),
            "settings": self.settings,
            "files": self.files,
            "skipped": self.skipped,
        }
        text = json.dumps(record, indent=2, default=str)
        _write(self.output / "run.json", lambda path: path.write_text(text + "\n", "utf-8"))


def _versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **found}


def _file_name(label: str) -> str:
    return re.sub(r"[^\w.-]+", "-", label).strip("-.")


def _plain(value: Any) -> Any:
    """What stands for a setting in a step's key."""
    if isinstance(value, jrp.Histories):
        return [value.to_frame().to_csv(), value.preventive, value.resolution]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.tolist()
    raise TypeError(
        f"A step cannot be keyed by a {type(value).__name__}. Pass the plain values that it is "
        "made from, and build it inside the step."
    )


def _write(path: Path, write: Callable[[Path], object]) -> None:
    """An interruption leaves the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        write(scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def read_settings(path: Path, *, quick: bool) -> Settings:
    try:
        config = tomllib.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise ExperimentError(f"Cannot read the config {path}: {error}") from None
    overrides = config.pop("quick", {})
    return _overlaid({"seed": 0} | config, overrides if quick else {})


def _overlaid(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> Settings:
    if unknown := [key for key in overrides if key not in table]:
        raise ExperimentError(
            f"[quick] sets {unknown[0]!r}, which the rest of the config lacks. Check its spelling."
        )
    return Settings(
        (key, _overlaid(value, overrides.get(key, {})))
        if isinstance(value, dict)
        else (key, overrides.get(key, value))
        for key, value in table.items()
    )


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ExperimentError("--dask needs Dask. Install jaxrepair[dask].") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise ExperimentError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor()


def _parser(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m experiments.{name}", description=description)
    default = ROOT / "configs" / f"{name}.toml"
    parser.add_argument(
        "config", nargs="?", type=Path, default=default, help=f"default configs/{name}.toml"
    )
    parser.add_argument("--quick", action="store_true", help="apply the config's [quick] table")
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="default results/ and the config's name"
    )
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler, for the long steps")
    parser.add_argument("--fresh", action="store_true", help="ignore the steps of earlier runs")
    return parser


def main(name: str, run: Callable[[Experiment], None], argv: Sequence[str] | None = None) -> int:
    """Run an experiment from its command line, and give the exit code."""
    arguments = _parser(name, inspect.getdoc(inspect.getmodule(run))).parse_args(argv)
    # A quick run has a folder of its own, so that it cannot replace the tables of a full one.
    usual = ROOT / "results" / arguments.config.stem / ("quick" if arguments.quick else "")
    jrp.enable_compilation_cache()
    try:
        settings = read_settings(arguments.config, quick=arguments.quick)
        with _cluster(arguments.dask) as executor:
            experiment = Experiment(
                name,
                settings,
                arguments.output or usual,
                arguments.quick,
                executor,
                arguments.fresh,
            )
            experiment._record(finished=False)
            run(experiment)
        experiment._record(finished=True)
    except (jrp.JaxrepairError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes after the finished steps.", file=sys.stderr)
        return 130
    left = f"; {len(experiment.skipped)} skipped, see run.json" if experiment.skipped else ""
    experiment.say(f"wrote {len(experiment.files)} files to {experiment.output}{left}")
    return 0
