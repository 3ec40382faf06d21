"""Columns of codes with labels, as Stata, SPSS and R store them."""

import importlib
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import pandas as pd

from abms.errors import InputError
from gdn.tables.formats import dataframe
from gdn.tables.table import Table, preview

_NON_RESPONSE = re.compile(
    r"refus|don.?t know|do not know|missing|not (applic|asked|avail|stated|ascert)|inapplic"
    r"|no (answer|response)|non.?response|^(n/?a|dk|nap|iap|unknown|(valid )?skip(ped)?)$",
    re.IGNORECASE,
)


def labelled_table(
    name: str, frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]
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
        unanswered = [
            code
            for code in with_label
            if _is_non_response(code, label_of[code], codes=codes, is_number=is_number)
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


def _is_non_response(code: Any, label: str, *, codes: list[Any], is_number: bool) -> bool:
    """Whether a code means missing. Negative ones may, but not the end of a -3 to 3 scale."""
    is_negative = not isinstance(code, str) and code < 0
    if is_number and is_negative and -code != codes[-1]:
        return True
    return (is_number or is_negative) and _NON_RESPONSE.search(label) is not None


def import_reader(module: str, *, extra: str, name: str) -> ModuleType:
    """Import the library that reads the file `name`, or raise with the command to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"To read {name}, install the extra '{extra}': pip install 'gdn[{extra}]'"
        ) from None
