"""Columns of codes with labels, as Stata, SPSS and R store them."""

import importlib
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from abms.errors import InputError
from gdn.config.sections import TableConfig
from gdn.tables.formats import dataframe
from gdn.tables.keys.names import RUN_NAMES, STEP_NAMES, is_named_like_an_id
from gdn.tables.table import Table, preview, simple_name
from gdn.tables.values.times import read_times

_NON_RESPONSE = re.compile(
    r"refus|don.?t know|do not know|missing|not (applic|asked|avail|stated|ascert)|inapplic"
    r"|no (answer|response)|non.?response|^(n/?a|dk|nap|iap|unknown|(valid )?skip(ped)?)$",
    re.IGNORECASE,
)


def labelled_table(
    name: str, frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], options: TableConfig
) -> Table:
    """Build a table from `frame`. `labels` maps each code to its label, for some columns.

    If all codes of a column have labels, those replace them, in the codes' order. Otherwise it is
    numeric, like an income, and a labelled code is absent if negative or labelled like "refused".
    """
    notices = []
    for column, label_of in labels.items():
        codes = sorted(frame[column].dropna().unique())
        is_number = not all(code in label_of for code in codes)
        with_label = [code for code in codes if code in label_of]
        unlabelled = [code for code in codes if code not in label_of]
        if _is_key_by_its_codes(column, [label_of.get(code) for code in codes], options):
            continue
        unanswered = [
            code
            for code in with_label
            if _is_non_response(code, label_of[code], highest=codes[-1], unlabelled=unlabelled)
        ]
        if unanswered:
            frame[column] = frame[column].mask(frame[column].isin(unanswered))
            shown = preview([f"{code} ({label_of[code]})" for code in unanswered], limit=4)
            notices.append(f"In '{column}', {shown} counts as absent.")
        in_order = dict.fromkeys(label_of[code] for code in with_label if code not in unanswered)
        if not is_number:
            labelled = frame[column].map(label_of)
            frame[column] = pd.Categorical(labelled, list(in_order), ordered=True)
        elif in_order:
            notices.append(f"Only some values of '{column}' have labels, so it keeps its codes.")
    table = dataframe.read(name, frame)
    table.notices += notices
    return table


def _is_key_by_its_codes(column: str, labels: list[str | None], options: TableConfig) -> bool:
    """A key takes its labels only if they are as good: distinct, and for steps evenly spaced."""
    name = simple_name(column)
    if name in ([simple_name(options.step)] if options.step else STEP_NAMES):
        try:
            times = read_times(Table("", pd.DataFrame({column: labels})), column, options).values
        except InputError:  # Such labels as "pre" and "post" count in the order of their codes.
            return None in labels or len(set(labels)) < len(labels)
        return len(set(np.diff(np.sort(times)))) > 1 or len(set(times)) < len(labels)
    is_key = (
        is_named_like_an_id(column) or name in RUN_NAMES or column in (options.agent, options.run)
    )
    return is_key and (None in labels or len(set(labels)) < len(labels))


def _is_non_response(code: Any, label: str, *, highest: Any, unlabelled: list[Any]) -> bool:
    """Whether a code means missing. Negative ones may, but not the end of a -10 to 10 scale."""
    is_negative = not isinstance(code, str) and code < 0
    if (
        unlabelled
        and is_negative
        and -code != highest
        and not 2 * unlabelled[0] <= code < unlabelled[0]
    ):
        return True
    return bool(unlabelled or is_negative) and _NON_RESPONSE.search(label) is not None


def import_reader(module: str, *, extra: str, name: str) -> ModuleType:
    """Import the library that reads the file `name`, or raise with the command to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"To read {name}, install the extra '{extra}': pip install 'gdn[{extra}]'"
        ) from None
