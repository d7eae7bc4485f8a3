"""Run the benchmarks, all or those named, and print a Markdown table."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

AREAS = (
    "core",
    "fleets",
    "models",
    "modes",
    "waiting",
    "scale",
    "bayes",
    "plans",
    "policies",
    "spares",
    "backtests",
    "wara",
    "reading",
    "groups",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("areas", nargs="*", help=f"any of {', '.join(AREAS)} (default all)")
    areas = parser.parse_args().areas or AREAS
    if unknown := [area for area in areas if area not in AREAS]:
        parser.error(f"there is no benchmark {unknown[0]!r}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "surpyval", "pandas"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}\n")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for area in areas:
        for row in importlib.import_module(f"experiments.benchmark.{area}").run():
            met = "" if row.met is None else "yes" if row.met else "**no**"
            print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)


main()
