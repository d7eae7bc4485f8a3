"""The public names, arguments, flags and JSON keys. Whatever was released must stay.

After adding to the API, run this file as a script to extend `public_api.txt`.
"""

import contextlib
import inspect
import io
import json
from pathlib import Path

import pytest

import jaxrepair as jrp
from jaxrepair._display import Result
from jaxrepair.cli.main import COMMANDS, main, parser_of
from manual.surface import arguments_of, is_constructed, members_of

PINNED = Path(__file__).with_name("public_api.txt")
# The members of a model's structure that the API page lists.
QUESTIONS = [
    "power_law", "is_kijima", "is_plain", "has_frailty", "switches", "renews", "is_minimal",
    "is_poisson",
]  # fmt: skip
COSTS = "--cost-pm 1 --cost-failure 15"
RUNS = {
    "inspect": "inspect boeing_three",
    "fit": "fit transformers",
    "fit-each": "fit boeing_three --each",
    "fit-decision": "fit boeing_7908 --model decision",
    "fit-average": "fit transformers --model average",
    "backtest": "backtest transformers --models renewal",
    "compare": "compare transformers --models nhpp,renewal",
    "forecast": "forecast transformers --next 1 --horizon 100",
    "heterogeneity": "heterogeneity boeing_three",
    "bayes": "bayes transformers --prior jeffreys",
    "plan": f"plan transformers --model renewal {COSTS}",
    "mcf": "mcf boeing_three",
    "analyze": f"analyze transformers {COSTS}",
}

CASES = Path(__file__).parent / "data" / "cases"
PARTS = f"{CASES / 'components.csv'} --model renewal --modes own"
SPANS = PINNED.parent / "orders" / "outage_spans.csv"
OUTAGES = f"{SPANS} --date-column Start --restored-column End --model hpp"
# Each compiles large programs of its own.
SLOW_RUNS = {
    "availability": f"availability {OUTAGES} --horizon 100",
    "budget": "budget transformers --model hpp --horizon 500 --cost-failure 1",
    "spares": f"spares {PARTS} --horizon 100",
    "groups": f"groups {CASES / 'sites.csv'} --group-column site --model hpp",
    "forecast-modes": f"forecast {PARTS} --next 1 --horizon 100",
    "plan-modes": f"plan {PARTS} {COSTS}",
    "plan-policy": f"plan transformers --model renewal --optimal-policy --due {COSTS}",
    "plan-schedule": f"plan transformers --model renewal --optimal-schedule --horizon 300 {COSTS}",
    "analyze-modes": f"analyze {CASES / 'components.csv'} {COSTS}",
}
# Keys that are the labels of those logs, which stand for any.
LABELS = {"belt", "valve", "bearing", "seal", "north", "south"}


def describe(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
        return
    if inspect.isclass(thing):
        for member in members_of(thing):
            value = getattr(thing, member, None)
            yield from describe(f"{name}.{member}", value if callable(value) else None)
        if not is_constructed(thing):
            return
        thing = thing.__init__
    if callable(thing):
        for position, each in enumerate(arguments_of(thing)):
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                place = "" if each.kind == each.KEYWORD_ONLY else f" at {position}"
                yield f"{name}({each.name}{place})"


def python_names():
    public = {f"jrp.{name}": getattr(jrp, name) for name in jrp.__all__}
    structure = jrp.VirtualAge(jrp.Weibull(), jrp.Minimal()).structure()
    for name in QUESTIONS:
        answer = getattr(structure, name)
        public[f"jrp.Process.structure().{name}"] = answer if inspect.ismethod(answer) else None
    return {line for name, thing in public.items() for line in describe(name, thing)}


def flags():
    usage = {name: [x.option_strings for x in parser_of(name)._actions] for name in COMMANDS}
    named = {(name, flag) for name, options in usage.items() for each in options for flag in each}
    return {f"flag {name} {flag}" for name, flag in named if flag not in ("-h", "--help")}


def paths(prefix, value):
    if isinstance(value, list):
        for item in value:
            yield from paths(f"{prefix}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            # Keys that carry a label come from the data.
            if "[" not in key and not prefix.endswith((".weights", ".skipped")):
                key = "*" if key in LABELS else key
                yield f"{prefix}.{key}"
                yield from paths(f"{prefix}.{key}", item)


def json_keys(runs=RUNS, prefix="json"):
    found = set()
    for name, line in runs.items():
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert main([*line.split(), "--json"]) == 0
        found |= set(paths(f"{prefix} {name}", json.loads(output.getvalue())))
    # The analysis nests the other commands' documents, whose keys are pinned under their names.
    nested = {x for x in found if "json analyze" in x and x.count(".") > 1}
    return found - {x for x in nested if not (".modes.*" in x and x.count(".") <= 3)}


def slow_json_keys():
    return json_keys(SLOW_RUNS, "more json")


@pytest.mark.parametrize(
    ("prefix", "present"),
    [
        ("jrp.", python_names),
        ("flag ", flags),
        ("json ", json_keys),
        pytest.param("more json ", slow_json_keys, marks=pytest.mark.slow),
    ],
)
def test_the_api_is_as_pinned(prefix, present):
    pinned = {line for line in PINNED.read_text().splitlines() if line.startswith(prefix)}
    found = present()
    assert sorted(pinned - found) == [], "these were released, and must keep working"
    assert sorted(found - pinned) == [], "pin these, or make them private"


def test_every_result_class_is_exported():
    exported = [getattr(home, name) for home in (jrp, jrp.superposition) for name in home.__all__]

    def below(kind):
        return {x for each in kind.__subclasses__() for x in (each, *below(each))}

    ours = [kind for kind in below(Result) if kind.__module__.startswith("jaxrepair.")]
    # That is only the base of the plans.
    assert [kind.__name__ for kind in ours if kind not in exported] == ["Priced"]


def test_the_api_page_lists_every_name():
    page = (PINNED.parent.parent / "docs/reference/api.md").read_text("utf-8")
    assert [name for name in jrp.__all__ if f"`{name}`" not in page] == []


if __name__ == "__main__":
    kept = set(PINNED.read_text().splitlines()) if PINNED.exists() else set()
    present = python_names() | flags() | json_keys() | slow_json_keys()
    PINNED.write_text("\n".join(sorted(kept | present)) + "\n")
