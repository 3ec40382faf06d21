"""Columns of codes with labels, as Stata, SPSS and R store them."""

import importlib
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import pandas as pd

from abms.errors import InputError
from gdn.tables.formats import dataframe
from gdn.tables.table import Table, listed

_NO_ANSWER = re.compile(
    r"refus|don.?t know|do not know|missing|not (applic|asked|avail|stated|ascert)|inapplic"
    r"|no (answer|response)|non.?response|unknown|skip|proxy|^(n/?a|dk|nap|iap)$",
    re.IGNORECASE,
)


def labelled_table(
    name: str, frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]
) -> Table:
    """`labels` has, for some columns, the label of each code.

    Where all codes have one, the labels replace them, in the codes' order. Otherwise the column is
    a number, such as an income, in which a code that is labelled like "refused" is absent.
    """
    notices = []
    for column, label_of in labels.items():
        codes = sorted(frame[column].dropna().unique())
        if all(code in label_of for code in codes):
            in_order = dict.fromkeys(label_of[code] for code in codes)
            frame[column] = pd.Categorical(
                frame[column].map(label_of), list(in_order), ordered=True
            )
            continue
        used = [code for code in codes if code in label_of]
        unanswered = [code for code in used if _NO_ANSWER.search(label_of[code])]
        if unanswered:
            frame[column] = frame[column].mask(frame[column].isin(unanswered))
            shown = listed([f"{code} ({label_of[code]})" for code in unanswered], limit=4)
            notices.append(f"In '{column}', {shown} counts as absent.")
        if len(used) > len(unanswered):
            notices.append(f"Only some values of '{column}' have labels, so it keeps its codes.")
    table = dataframe.read(name, frame)
    table.notices += notices
    return table


def import_reader(module: str, *, extra: str, name: str) -> ModuleType:
    """The library that reads the file called `name`, or else the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"To read {name}, install the extra '{extra}': pip install 'gdn[{extra}]'"
        ) from None
