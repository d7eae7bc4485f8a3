"""The entry point: choose the command, run it, and turn the package's errors into exit code 2."""

import argparse
import gc
import importlib
import io
import os
import sys
import textwrap
from collections.abc import Sequence
from types import ModuleType

from jaxrepair import __version__
from jaxrepair.cli.interruption import INTERRUPTED, exit_when_interrupted
from jaxrepair.errors import JaxrepairError

# Each is a module of `commands/` with `DESCRIPTION`, `EXAMPLE`, `add_arguments` and `run`.
COMMANDS = {
    "analyze": "analyse a whole log, and give conclusions in plain words",
    "inspect": "show how a log's columns would be read, and draft a settings file",
    "fit": "fit one model by maximum likelihood",
    "compare": "fit several models and rank them",
    "forecast": "forecast the next failures of each system",
    "plan": "find the best period between preventive services",
    "availability": "give the share of the time that systems run, observed and ahead",
    "budget": "estimate what the coming repairs and planned orders will cost",
    "spares": "find the stock of each part that lasts until a horizon",
    "backtest": "score how well models would have predicted the log",
    "heterogeneity": "test whether the systems of a fleet differ",
    "groups": "fit each group of assets, and test whether the groups differ",
    "bayes": "sample the posterior of a model's parameters",
    "mcf": "estimate the mean cumulative number of failures",
    "simulate": "write simulated histories from a saved fit or a TOML model",
    "dataset": "write the CSV file of a bundled data set, to see or to practise on",
}
_REQUIRED = {
    "budget": "DATA --horizon T",
    "spares": "DATA --horizon T",
    "simulate": "MODEL",
    "dataset": "NAME",
}


def _module_of(name: str) -> ModuleType:
    return importlib.import_module(f"jaxrepair.cli.commands.{name}")


def _set_up(parser: argparse.ArgumentParser, name: str) -> None:
    module = _module_of(name)
    # An abbreviation that works today would break when a later release adds an option.
    parser.allow_abbrev = False
    # The example stays on one line, so that it can be copied.
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.description = textwrap.fill(module.DESCRIPTION, 78, break_on_hyphens=False)
    parser.epilog = f"Example: jaxrepair {module.EXAMPLE}"
    # The full line would list some sixty options before every error.
    parser.usage = f"%(prog)s {_REQUIRED.get(name, 'DATA')} [options]"
    module.add_arguments(parser)


def parser_of(name: str) -> argparse.ArgumentParser:
    """One of the `COMMANDS`, with all its arguments."""
    parser = argparse.ArgumentParser(prog=f"jaxrepair {name}")
    _set_up(parser, name)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="jaxrepair",
        description="Models of repairable systems, from a maintenance log to a plan.",
        epilog="Start with: jaxrepair analyze transformers --cost-pm 1 --cost-failure 15\n"
        "For a command's options: jaxrepair COMMAND --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxrepair {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        options = commands.add_parser(name, help=purpose)
        # Only the command that was asked for is imported, since that takes time.
        if words[:1] == [name]:
            _set_up(options, name)
    arguments = parser.parse_args(words)

    from jaxrepair._cache import enable_compilation_cache
    from jaxrepair._compiling import compile_quickly
    from jaxrepair.cli.output import inform, warnings_as_text

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    compile_quickly()
    enable_compilation_cache()
    try:
        with warnings_as_text():
            _module_of(arguments.command).run(arguments)
        sys.stdout.flush()
    except JaxrepairError as error:
        inform(f"error: {error}")
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has what it wants; Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        inform(
            "error: This needs more memory than the machine has. Ask for fewer draws, systems, "
            f"events or failures, or use part of the data. ({str(error) or 'No memory left.'})"
        )
        return 2
    return 0


def _is_out_of_memory(error: Exception) -> bool:
    """NumPy and XLA have no class of error for a size that is beyond all reason."""
    phrases = ("array is too big", "Maximum allowed", "too large to convert", "RESOURCE_EXHAUSTED")
    return isinstance(error, MemoryError) or any(phrase in str(error) for phrase in phrases)


def run_as_program() -> int:
    """`main` in a process of its own."""
    # Importing and tracing make objects by the million that all stay alive. Searching them for
    # garbage, as they appear and again at exit, is a fifth of a short command's time.
    gc.set_threshold(200_000)
    exit_when_interrupted()
    code = main()
    gc.freeze()
    return code
