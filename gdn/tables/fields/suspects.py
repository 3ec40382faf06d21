"""Notices about values that may not mean what they seem. They name the key, and change nothing."""

import json
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from abms import Field, Schema
from gdn.config.sections import TableConfig
from gdn.tables.rows import Rows
from gdn.tables.table import WARNING, as_config, simple_name

_as_text = partial(json.dumps, ensure_ascii=False)
_CODE = re.compile(r"-\d|-?(9+[6-9]?|8+|7+|66+)")
"""The numbers with which surveys mark a missing answer."""
_MIN_CASES, _MIN_CASES_PER_LABEL = 12, 5
_MIN_STEADY_SHARE = 0.8
"""A counter, such as an age, gains the same amount in at least this share of the steps."""


def suspicions(
    schema: Schema, values: dict[str, np.ndarray], rows: Rows, options: TableConfig
) -> Iterator[str]:
    declared = {*map(simple_name, [*options.kinds, *options.bounds, *schema.axes])}
    codes: dict[str, list[int]] = {}
    for field in (each for each in schema.fields if simple_name(each.name) not in declared):
        column, cases = values[field.name], rows.agents if field.static else len(rows.order)
        distinct = np.array(field.categories) if field.categorical else np.unique(column)
        if distinct.dtype.kind not in "if" or cases < _MIN_CASES:
            continue
        if apart := _codes_apart(distinct[~np.isnan(distinct)]):
            codes[field.name] = apart
        elif cases >= _MIN_CASES_PER_LABEL * len(distinct) and _are_labels(field, column, rows):
            kinds = as_config({"kinds": _as_text({field.name: "categorical"})})
            yield f"'{field.name}' is read as a number. Add {kinds} if it holds codes for labels."
    if codes and not isinstance(options.missing, list):
        missing = as_config({"missing": _as_text((options.missing or {}) | codes)})
        yield f"{WARNING}Some codes stand apart from the rest. Add {missing} if they mean absent."
    yield from _reused_ids(schema, values, rows)


def _codes_apart(distinct: np.ndarray) -> list[int]:
    """The usual codes below 0 or above all other values, if there is a clear gap to those.

    >>> [_codes_apart(np.array(x)) for x in ([-9, 1, 2, 3, 8, 9], [-1, 0, 1], [0, 1, 2, 3, 8])]
    [[-9, 8, 9], [], []]
    """
    ends = np.union1d(distinct[:10], distinct[-10:])
    codes = np.array([each for each in ends if _CODE.fullmatch(f"{each:.15g}")])
    rest = np.setdiff1d(distinct, codes)
    if len(rest) < 2 or not len(codes):
        return []
    reach, negative = max(1, np.ptp(rest) / 2), codes[codes < 0]
    has_gap = (np.diff([*negative, rest[0]]) > 1).any() or len(rest) > 20
    is_low = (codes < rest[0] - 2 * reach) | (rest[0] >= 0 and has_gap and rest[-1] != -codes[0])
    is_count = rest[0] == 0 and len(rest) > 2  # Then an 8 is no surprise.
    high = codes[codes > max(rest[-1], 9 if is_count else 0)]
    beyond = (np.diff(high, prepend=rest[-1]) > reach) | (high > 1000)
    return [*map(int, codes[(codes < 0) & is_low]), *map(int, high[np.cumsum(beyond) > 0])]


def _are_labels(field: Field, values: np.ndarray, rows: Rows) -> bool:
    """Whether these are integers with wide and uneven gaps, and agents mostly keep theirs."""
    earlier, later = rows.successive
    gaps = np.diff(np.unique(values[~np.isnan(values)]))
    is_sparse = field.kind == "integer" and len(set(gaps)) > 2 and np.median(gaps) > 2
    return bool(is_sparse and not field.world and (values[earlier] == values[later]).mean() > 0.5)


def _reused_ids(schema: Schema, values: dict[str, np.ndarray], rows: Rows) -> Iterator[str]:
    """Notice a counter that starts again, if it is an age or some label changes only then."""
    earlier, later = rows.successive
    changes = {f: values[f.name][later] - values[f.name][earlier] for f in schema.dynamic}
    flips = {f.name: each != 0 for f, each in changes.items() if f.categorical and each.any()}
    for field, change in changes.items():
        gain = np.median(np.nan_to_num(change))
        is_counter = gain > 0 and np.isclose(change, gain).mean() >= _MIN_STEADY_SHARE
        if not is_counter or field.world or not (restarts := change < -2 * gain).any():
            continue
        # The time in a class starts again at every change of the class, and only then.
        along = [
            n for n, flip in flips.items() if restarts[flip].all() and not flip[restarts].all()
        ]
        is_young = values[field.name][later] < -change  # It has lost over half of its count.
        if along or (simple_name(field.name) == "age" and is_young.any()):
            also = f", and '{along[0]}' changes only then" if along else ""
            yield (
                f"{WARNING}Ids seem to be reused: '{field.name}' starts again{also}. Give each "
                "newcomer an id of its own."
            )
