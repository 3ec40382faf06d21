"""Converting a config's values to the types that its sections declare."""

from typing import Literal

import numpy as np
import pytest

from abms import InputError
from gdn.config.conversion import typed_value

RANGES = dict[str, tuple[float, float]]


@pytest.mark.parametrize(
    ("annotation", "value", "expected"),
    [
        (int, "010", 10),
        (int, 2.0, 2),
        (int, np.int64(3), 3),
        (float, "1e-3", 0.001),
        (float, 1, 1.0),
        (bool, "yes", True),
        (str, 2020, "2020"),
        (str | None, "null", None),
        (str | None, "a: b", "a: b"),
        (float | str | None, "2020-01-01", "2020-01-01"),
        (Literal["on", "off"] | int, False, "off"),
        (Literal["on", "off"] | int, True, "on"),
        (Literal["on", "off"] | int, "3", 3),
        (list[str], [2020, "age"], ["2020", "age"]),
        (str | list[str], "[a, b]", ["a", "b"]),
        (list[float], (1, 2), [1.0, 2.0]),
        (float | tuple[float, float], "1,2", (1.0, 2.0)),
        (RANGES, {"beta": "[1e-3, 1]"}, {"beta": (0.001, 1.0)}),
        (RANGES, "{beta: [0, 1]}", {"beta": (0.0, 1.0)}),
        (RANGES, {"masks": [False, True]}, {"masks": (0.0, 1.0)}),
    ],
)
def test_a_value_gets_the_declared_type(annotation, value, expected):
    assert repr(typed_value("key", annotation, value)) == repr(expected)


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (int, True),
        (int, "2.5"),
        (int, None),
        (float, "many"),
        (bool, 1),
        (Literal["on", "off"], "auto"),
        (tuple[int, int], [1, 2, 3]),
        (RANGES, {"beta": 1}),
    ],
)
def test_a_value_of_another_type_is_refused(annotation, value):
    with pytest.raises(InputError, match="section.key must be .*; got"):
        typed_value("section.key", annotation, value)
