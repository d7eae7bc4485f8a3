"""`jaxrepair fit`."""

import argparse

from jaxrepair._display import Result, Table, listing
from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, input_files, refuse_to_overwrite
from jaxrepair.cli.options.models import (
    add_model_arguments,
    estimated,
    model_options,
    read_model_data,
    wants_average,
)
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.writing import write_csv
from jaxrepair.errors import ModelError
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.batches import fit_each
from jaxrepair.inference.mle.fitting import fit

DESCRIPTION = (
    "Fit one model by maximum likelihood, and give its parameters with confidence intervals."
)
EXAMPLE = "fit transformers --model kijima2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, averages=True)
    parser.add_argument("--each", action="store_true", help="fit every system on its own")
    parser.add_argument(
        "--save",
        metavar="FILE",
        help="save the fit to this JSON file; with --each, write a CSV of the systems",
    )
    parser.add_argument(
        "--method",
        choices=["wald", "profile", "bootstrap"],
        default="wald",
        help="how the confidence intervals are found (default wald)",
    )
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    refuse_to_overwrite(arguments.save, "fit", input_files(arguments))
    if wants_average(arguments):
        if arguments.each or arguments.save or arguments.method != "wald":
            raise ModelError("--model average does not go with --each, --save or --method.")
        output.show(estimated(arguments), arguments)
        return
    data = read_model_data(arguments)
    if arguments.each:
        _fit_each(arguments, data)
        return
    result = fit(arguments.model, data, **model_options(arguments))
    if arguments.save:
        result.save(arguments.save)
    options = {"level": arguments.level, "method": arguments.method}
    if arguments.method == "bootstrap":
        options["seed"] = arguments.seed
    output.show(result, arguments, _follow_up(result, arguments.level), **options)


def _follow_up(result: Fit, level: float) -> dict[str, Result]:
    if not result.model.structure().switches or not result.has_maximum:
        return {}
    from jaxrepair.inference.checks.minimal_repair import minimal_repair_test

    try:
        return {"minimal_repair_test": minimal_repair_test(result, level=level)}
    except ModelError as error:
        output.inform(f"warning: No test of minimal repair. {error}")
        return {}


def _fit_each(arguments: argparse.Namespace, data: Histories) -> None:
    if arguments.method != "wald":
        raise ModelError("--each gives standard errors only. Leave out --method.")
    frame = fit_each(arguments.model, data, **model_options(arguments))
    if arguments.save:
        write_csv(frame, arguments.save)
    names = [name for name in frame.columns if f"{name}_se" in frame.columns]
    cautions = with_cautions(data.cautions)
    if arguments.json:
        systems = [
            {key: row[key] for key in ("system", "failures", "loglik", "status")}
            | {"params": {name: row[name] for name in names}}
            | {"se": {name: row[f"{name}_se"] for name in names}}
            | {"warnings": [row["warning"]] if row["warning"] else []}
            for row in frame.to_dict("records")
        ]
        output.print_json({"model": arguments.model, "systems": systems, "warnings": cautions})
    else:
        shown = frame.drop(columns="warning")
        print(Table.of_records(shown.to_dict("records")).text(), flush=True)
    for caution in cautions:
        output.inform(f"warning: {caution}")
    for warning, systems in frame[frame["warning"] != ""].groupby("warning", sort=False)["system"]:
        output.inform(f"warning: system {listing(systems)}: {warning}")
