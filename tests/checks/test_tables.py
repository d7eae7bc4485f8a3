"""The one table from which a result's text, frame, HTML and JSON follow."""

import dataclasses
import json
import math

import numpy as np

from jaxrepair._display import Result, Table, sections


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Lives(Result):
    part: tuple[str, ...]
    mean: np.ndarray
    lower: np.ndarray
    warnings: tuple[str, ...]
    _hidden: int = 0

    def _tabulate(self):
        columns = self._attributes("part", "mean", "lower")
        return Table(columns, index=True, title="Lives", level=0.9, formats={"lower": ".1f"})


LIVES = Lives(("<b>", "be\x1blt"), np.array([1234.56, 0.5]), np.array([7, math.inf]), ("Few.",))


def test_every_form_follows_from_the_table():
    assert repr(LIVES).splitlines() == [
        "Lives",
        "part      mean  90% lower",
        "<b>       1235        7.0",
        "be\\x1blt   0.5          -",
        "Warning: Few.",
    ]
    assert LIVES.to_frame().loc["<b>"].to_dict() == {"mean": 1234.56, "lower": 7}
    assert "&lt;b&gt;" in LIVES._repr_html_()
    assert json.loads(json.dumps(LIVES.to_dict(), allow_nan=False)) == {
        "part": ["<b>", "be\x1blt"],
        "mean": [1234.56, 0.5],
        "lower": [7, None],
        "warnings": ["Few."],
    }


def test_rows_and_columns_can_be_chosen():
    chosen = LIVES._tabulate().only("lower", "mean").take([1])
    assert chosen.records() == [{"lower": None, "mean": 0.5}]


def test_a_table_without_rows_keeps_its_header():
    empty = Table.of_rows(["a", "b"], [])
    assert sections("Title", None, "", empty) == "Title\n\na  b"
    assert (empty.records(), list(empty.frame())) == ([], ["a", "b"])
