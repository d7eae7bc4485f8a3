"""What a sheet says about its cells besides their values, which a streamed reading leaves out."""

import dataclasses
import re
from xml.parsers import expat

from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

_ANY_MARK = re.compile(rb"mergeCell\s|hidden\s*=|[<:]f[\s/>]")


@dataclasses.dataclass
class Marks:
    """Rows and columns count from 1.

    Attributes:
        merged: The column, the first row and the last row of each merged range's left edge.
        hidden: The rows that are hidden, by hand or by a filter.
        unsaved: The row and the column of each formula that has no stored value.
    """

    merged: list[tuple[int, int, int]] = dataclasses.field(default_factory=list)
    hidden: list[int] = dataclasses.field(default_factory=list)
    unsaved: list[tuple[int, int]] = dataclasses.field(default_factory=list)


def find_marks(xml: bytes) -> Marks:
    marks = Marks()
    if not _ANY_MARK.search(xml):
        return marks
    row = column = 0
    tag, cell_type, lacks_value = "", "", False

    def opening(name: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, tag, cell_type, lacks_value
        tag = name.rpartition(":")[2]
        if tag == "row":
            row, column = int(float(attributes.get("r", row + 1))), 0
            if attributes.get("hidden") in ("1", "true"):
                marks.hidden.append(row)
        elif tag == "c":
            column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else column + 1
            cell_type = attributes.get("t", "")
        elif tag == "f":
            lacks_value = True
        elif tag == "v" and cell_type == "str":
            lacks_value = False  # The stored value may be empty text, as from =IF(A2="","",A2).
        elif tag == "mergeCell":
            left, top, _, bottom = range_boundaries(attributes["ref"])
            if left and top and bottom and bottom > top:
                marks.merged.append((left, top, bottom))

    def text(characters: str) -> None:
        nonlocal lacks_value
        if tag in ("v", "t") and characters.strip():
            lacks_value = False

    def closing(name: str) -> None:
        nonlocal lacks_value
        if lacks_value and name.rpartition(":")[2] == "c":
            marks.unsaved.append((row, column))
            lacks_value = False

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = opening, closing
    parser.CharacterDataHandler = text
    parser.Parse(xml, True)
    return marks
