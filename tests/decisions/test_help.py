"""Every command explains itself."""

import shlex

import pytest

from jaxrepair.cli.main import COMMANDS, parser_of


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_described_and_the_example_parses(name):
    parser = parser_of(name)
    assert [each.dest for each in parser._actions if not each.help] == []
    assert parser.format_help().count("usage:") == 1
    _, program, command, *words = shlex.split(parser.epilog)
    assert (program, command) == ("jaxrepair", name)
    parser.parse_args(words)
