"""Every public name tells its arguments and its result, and its examples run."""

import pytest

from manual import docstrings
from manual.surface import public_names

PUBLIC = public_names()


def test_every_public_name_is_described_in_full():
    assert {name: found for name, x in PUBLIC.items() if (found := docstrings.lacks(x))} == {}


def test_what_a_docstring_leaves_out_is_noticed():
    def call(data, *, level=0.95, seed=0):
        """Something.

        Args:
            data, seed: Described.
        """

    assert docstrings.lacks(call) == ["the argument level", "its result", "an example"]


def test_a_wrong_example_is_noticed(tmp_path):
    def call():
        """>>> 1 + 1
        3
        """

    assert "Expected" in docstrings.failures_of_examples("call", call, tmp_path)


@pytest.mark.filterwarnings("default::jaxrepair.errors.JaxrepairWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_docstring_run(name, tmp_path):
    assert docstrings.failures_of_examples(name, PUBLIC[name], tmp_path) == ""
