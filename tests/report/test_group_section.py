"""What `analyze` says of a log with a group column."""

import dataclasses

import numpy as np

import jaxrepair as jrp
from jaxrepair.report.html.sections import sections


def test_groups_that_differ_are_named():
    model = jrp.VirtualAge(jrp.Weibull(30.0, 1.0), jrp.Perfect())
    data = jrp.simulate(model, systems=10, until=150.0)
    data = data.with_times(data.time * np.where(data.system < 5, 1, 4))
    found = jrp.analyze(dataclasses.replace(data, groups=("N",) * 5 + ("S",) * 5), draws=19)
    assert found.to_dict()["groups"]["differ"]
    assert found.conclusions["Groups"].startswith("The groups differ")
    assert found.conclusions["Groups"].index("in N") < found.conclusions["Groups"].index("in S")
    assert len(sections(found)[-1].plots) == 2
