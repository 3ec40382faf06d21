"""The sections of a config."""

import inspect
import re

import pytest

from gdn.config.sections import SECTIONS, keys_of


@pytest.mark.parametrize("section", SECTIONS)
def test_the_docstring_has_a_line_for_each_key(section):
    docstring = inspect.getdoc(SECTIONS[section])
    assert re.findall(r"^(\w+): ", docstring, re.MULTILINE) == keys_of(section)
