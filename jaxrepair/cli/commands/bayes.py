"""`jaxrepair bayes`."""

import argparse
import re
from typing import Any

from jaxrepair._checks import check_level
from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, given, input_files, refuse_to_overwrite
from jaxrepair.cli.options.models import add_model_arguments, model_options, read_model_data
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.conjugate.exact_draws import NAMES
from jaxrepair.inference.bayes.hierarchy import sample_hierarchy
from jaxrepair.inference.bayes.sampling import sample_posterior

DESCRIPTION = "Draw from the posterior of a model's parameters, and summarise it."
EXAMPLE = "bayes transformers --prior jeffreys"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser)
    parser.set_defaults(model=None)
    group = parser.add_argument_group("posterior")
    group.add_argument(
        "--prior",
        action="append",
        metavar="PRIOR",
        help="the prior of one parameter, as in 'q=Beta(2,2)', repeated for each; or a named "
        f"prior, which implies the model nhpp: {', '.join(NAMES)}; or oliveira, with "
        "--scenario",
    )
    group.add_argument(
        "--varying",
        type=_parameters,
        metavar="A,B",
        help="the parameters that differ from system to system",
    )
    group.add_argument(
        "--scenario",
        type=int,
        choices=range(1, 7),
        help="sample a hierarchy of power laws, numbered as the scenarios of heterogeneity are",
    )
    group.add_argument(
        "--draws", type=int, metavar="N", help="the number of draws in each chain (default 1000)"
    )
    group.add_argument("--chains", type=int, metavar="N", help="the number of chains (default 4)")
    group.add_argument(
        "--warmup",
        type=int,
        metavar="N",
        help="the iterations that tune the sampler before the draws (default 500)",
    )
    group.add_argument(
        "--target-accept",
        type=float,
        metavar="RATE",
        help="the sampler's acceptance rate (default 0.9, or 0.99 if that diverges)",
    )
    group.add_argument(
        "--criteria",
        action="store_true",
        help="also give the information criteria DIC, WAIC and LOO",
    )
    group.add_argument(
        "--leave-out",
        choices=["gap", "system"],
        help="what WAIC and LOO leave out at a time (default gap)",
    )
    parser.add_argument("--save", metavar="FILE", help="save the posterior to this JSON file")
    output.add_common_options(parser)


def _parameters(text: str) -> list[str]:
    """Split at commas, but for those among a parameter's labels."""
    return [name.strip() for name in re.findall(r"(?:\[[^\]]*\]|[^,])+", text) if name.strip()]


def read_prior(texts: list[str] | None) -> str | dict[str, Any] | None:
    """The `prior` argument that some --prior options stand for."""
    if not texts or (len(texts) == 1 and "=" not in texts[0]):
        return texts[0] if texts else None

    from jaxrepair.inference.bayes.priors import parse_distribution

    pairs = [text.rpartition("=")[::2] for text in texts]
    if len({fold(name) for name, _ in pairs if name}) < len(pairs):
        raise ModelError(
            "Give --prior once with a name, or once for each parameter, as q=Beta(2,2)."
        )
    return {name.strip(): parse_distribution(text) for name, text in pairs}


def run(arguments: argparse.Namespace) -> None:
    check_level(arguments.level)
    refuse_to_overwrite(arguments.save, "posterior", input_files(arguments))
    data, prior = read_model_data(arguments), read_prior(arguments.prior)
    options = given(arguments, "draws chains warmup target_accept seed") | model_options(arguments)
    if arguments.scenario is None:
        model = arguments.model or ("nhpp" if isinstance(prior, str) else "kijima2")
        result = sample_posterior(model, data, prior=prior, varying=arguments.varying, **options)
    elif arguments.varying or fold(arguments.model or "nhpp") != "nhpp":
        raise ModelError(
            "--scenario sets the model and what varies. Leave out --model and --varying."
        )
    else:
        result = sample_hierarchy(data, scenario=arguments.scenario, prior=prior, **options)
    if arguments.save:
        result.save(arguments.save)
    extra = {}
    if arguments.scenario or arguments.criteria or arguments.leave_out:
        extra["dic"] = result.dic()
    if arguments.criteria or arguments.leave_out:
        unit = arguments.leave_out or "gap"
        extra |= {"waic": result.waic(leave_out=unit), "loo": result.loo(leave_out=unit)}
    output.show(result, arguments, extra, level=arguments.level)
