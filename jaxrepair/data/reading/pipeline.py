"""`read`: from a file or a frame to `Histories`."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from jaxrepair._files import PathLike
from jaxrepair.data.histories import Histories
from jaxrepair.data.reading.cells.joining import join
from jaxrepair.data.reading.files.sources import load_tables
from jaxrepair.data.reading.interpreting import interpret
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.settings import with_settings
from jaxrepair.data.reading.wording import option, quoted
from jaxrepair.errors import DataError

Words = Sequence[str | int] | str


def read(
    source: Any,
    *,
    failures: Words = (),
    planned: Words = (),
    ends: Words = (),
    retired: Words = (),
    ignore: Words = (),
    where: Mapping[str, Any] | None = None,
    convention: Literal["vam", "surpyval", "survival"] | None = None,
    covariates: Sequence[str] | str = (),
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    unit: str | None = None,
    downtime_unit: str | None = None,
    start: Any = None,
    end: Any = None,
    assets: Any = None,
    fleet_size: int | None = None,
    duplicates: Literal["keep", "drop"] | None = None,
    merge: float | Literal["day"] | None = None,
    ties: Literal["keep", "merge", "censor"] | None = None,
    resolution: float | None = None,
    settings: PathLike | None = None,
) -> Histories:
    """Read a maintenance log with one row per event.

    The log needs a column `time` (age), `gap` (time since the previous row) or `date`, or a pair
    `start` and `stop`. It may have `system`, `event`, `action` and `count`, and `mode` (the part),
    `group`, `cost`, and `downtime` or `restored` (the time of return). Whatever is assumed,
    merged or left out is in the result's `notes`; print its `summary()`.

    Args:
        source: The path of a local CSV, TSV, xlsx, JSON, Parquet or R file, which may be
            compressed, an open file, a pandas or polars frame, or a dict of columns. A list of
            these is one log, in which a pair such as ("services.csv", "pm") gives a label to all
            rows of a source. A `Histories` is returned as it is.
        failures: More labels that mean a failure, or "all" to count every intervention.
        planned: More labels that mean preventive maintenance.
        ends: More labels that mean the end of observation.
        retired: More labels that mean that the system left service for good.
        ignore: Labels of rows to leave out.
        where: Keep only the rows with these values, as in {"Site": ["A", "B"]}.
        convention: The package whose numeric event codes the log uses: "vam", "surpyval" or
            "survival".
        covariates: Columns to keep as covariates. Text becomes indicators such as "site=B".
        columns: The column for a role, as in {"system": "Pump"}; None says that there is none.
            The system may be a list of columns. Naming the mode keeps different parts from being
            merged, and naming the downtime or the return takes the stops out of a calendar's time.
        sheet: A workbook's sheet, or a table in a zip, JSON or R file, by name or counted from 1.
        encoding: A text file's encoding, if it is not Unicode.
        separator: The character between a text file's fields, if `read` does not find it.
        decimal: The decimal mark, where 1.234 or 1,234 could be read in two ways.
        date_order: The order of day, month and year, where the column does not settle it.
        unit: The unit of time into which dates are converted; days by default. Where the times
            are numbers, this only names their unit.
        downtime_unit: The unit of the downtime, where neither its header nor its cells give it.
        start: For systems with no start of their own, the date on which they were new, or the
            age at which observation began.
        end: For systems with no end of their own, the date or age at which observation ended.
            "last" is the latest in the data, and "own" is each system's own last event.
        assets: All systems, including those with no events: a list of names, or a table or file
            that may also give each one's start, end, commissioning, retirement and covariates.
        fleet_size: The number of systems in all, if those with no events have no names.
        duplicates: What to do with exact repeats of a row. By default they are kept, unless they
            have a work-order number.
        merge: Make one event of a system's failures and PMs within this much time of the first,
            or on one calendar "day". It is a failure if any of them is.
        ties: What to do with a system's failures at the same time: "keep" them (the default),
            "merge" them into one, or "censor" them to lie somewhere within `resolution`.
        resolution: How finely times were recorded. By default it is the coarsest step that fits
            all of them: a power of ten, or a day, an hour, a minute or a second.
        settings: A TOML file of these options, as `jaxrepair inspect` drafts it. An option that
            is given here overrules the file's.

    Returns:
        The histories, ordered by system and time. Their `cautions` hold any doubts about the log.

    Raises:
        DataError: If the log is faulty, or could mean two things. The message gives the row, the
            cause and the remedy.

    Example:
        >>> log = {
        ...     "system": ["A", "A", "A", "B"],
        ...     "time": [120, 300, 410, 250],
        ...     "event": ["failure", "pm", "failure", "failure"],
        ... }
        >>> print(jrp.read(log, end=500, unit="hours").summary())
        2 systems, 3 failures, 1 PM; observed to 500 hours.
        Note: Took 500 as the end where none was given (2 systems).
    """
    options = Options(**with_settings({k: v for k, v in locals().items() if k != "source"}))
    if isinstance(source, Histories):
        return _unchanged(source, options)
    return interpret(join(load_tables(source, options), options), options).data


def _unchanged(data: Histories, options: Options) -> Histories:
    present = {part for name in data.covariates for part in (name, name.partition("=")[0])}
    if missing := [name for name in options.covariates if name not in present]:
        raise DataError(
            f"These histories have no covariate {quoted(missing[0])}. Read their source again "
            f"with {option('covariates', [])}."
        )
    unset = vars(Options(covariates=options.covariates))
    if any(
        value is not None if unset[name] is None else value != unset[name]
        for name, value in vars(options).items()
    ):
        raise DataError("These histories are already read. To apply options, read `to_frame()`.")
    return data
