import dataclasses
import warnings

import pytest
from matplotlib.figure import Figure

import jaxrepair as jrp

HOSTILE = (
    "<script>document.title='hit'</script>",
    '"><img src=x onerror=alert(1)>',
    r"$\frac{$ {{7*7}}",
    "_pump\x1b[31m\u202e",
    "\u6cf5-\U0001f527",
    "</svg>&amp;\ufffe",
)


@pytest.fixture(scope="session")
def hostile_names():
    return HOSTILE


@pytest.fixture(scope="session")
def transformers():
    return jrp.analyze("transformers", cost_pm=1, cost_failure=15, draws=39)


@pytest.fixture(scope="session")
def fleet():
    """Six systems that wear out, with minimal repair, perfect PM and names that look like code."""
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
    data = jrp.simulate(model, systems=6, until=580.0, policy=jrp.policies.Periodic(150.0), seed=3)
    return dataclasses.replace(
        data,
        systems=HOSTILE,
        actions=tuple(f"{label} <b>$x_$" for label in data.actions),
        unit="<i>$h_$</i>",
        notes=("Left out <u>rows</u> " + ", ".join(map(str, range(2, 2000, 2))) + ".",),
    )


@pytest.fixture(scope="session")
def fleet_analysis(fleet):
    return jrp.analyze(fleet, cost_pm=1, cost_failure=15, draws=39, name=HOSTILE[0])


@pytest.fixture
def draw():
    """Draw a plot on fresh axes and render it, with every warning an error."""

    def run(plot, *arguments, **options):
        figure = Figure((6, 4), layout="constrained")
        ax = figure.subplots()
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            assert plot(*arguments, ax=ax, **options) is ax
            figure.draw_without_rendering()
        assert ax.get_xlabel() and ax.get_ylabel()
        return ax

    return run
