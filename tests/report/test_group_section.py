"""What `analyze` says of a log with a group column."""

import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.report.groups import start_groups
from jaxrepair.report.html.sections import sections
from jaxrepair.report.progress import ProgressLine
from jaxrepair.report.steps import Steps
from jaxrepair.report.text.groups import group_verdict


@pytest.fixture
def log():
    """Five systems in N that fail about every 10 days, and five in S about every 40."""
    gaps = np.random.default_rng(0).exponential(np.repeat([10, 40], 5)[:, None], (10, 8))
    system = np.repeat(np.arange(10), 8)
    return {
        "system": system,
        "days": gaps.cumsum(1).ravel(),
        "Site": np.where(system < 5, "N", "S"),
    }


def test_the_step_names_the_worst_group_first(log):
    with ProgressLine(False) as line, Steps(line, 1) as steps:
        plain = jrp.fit("hpp", jrp.read(log, columns={"group": None}, end="own"))
        assert start_groups(plain, steps, 0.95, 0) is None
        found = start_groups(jrp.fit("hpp", jrp.read(log, end="own")), steps, 0.95, 0).result()
    text = " ".join(group_verdict(found))
    assert text.startswith("The groups differ") and text.index("in N") < text.index("in S")


@pytest.mark.slow
def test_the_report_has_a_section_on_groups(log):
    found = jrp.analyze(log, end="own", draws=19)
    assert found.to_dict()["groups"]["differ"]
    assert found.conclusions["Groups"].startswith("The groups differ")
    (section,) = (each for each in sections(found) if each.title == "Groups of assets")
    assert len(section.plots) == 2
