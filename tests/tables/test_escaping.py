"""Written text never becomes a spreadsheet formula, and reads back as it was."""

from hypothesis import given
from hypothesis import strategies as st

from gdn.tables.escaping import escape_formula, unescape_formula


@given(st.text("=+-@'a1 \t", max_size=6))
def test_escaping_is_reversible_and_leaves_no_formula(text):
    assert unescape_formula(escape_formula(text)) == text
    assert not escape_formula(text).startswith(("=", "@", "\t"))
