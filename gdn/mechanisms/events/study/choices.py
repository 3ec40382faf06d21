"""The cases of a site that has a choice, in the codes that the network reads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gdn.mechanisms.events.rules import FIRST_CLASS, Reading, Rules, Site, Source
from gdn.mechanisms.events.study.bins import codes_of
from gdn.mechanisms.events.study.candidates import CLASS_COLUMN
from gdn.mechanisms.events.study.cases import Cases


@dataclass(frozen=True, kw_only=True)
class Choices:
    """A row for each case, and one for each unit in a case's view.

    run, step, weight: of each case.
    of_actor, of_units: `(cases, inputs)` and `(units, inputs)`; 0 where an input does not apply.
    case, unit_bit: of each unit.
    matches: each `case` that an `action` gives if it picks that `unit`, which is -1 for none.
    """

    run: np.ndarray
    step: np.ndarray
    weight: np.ndarray
    of_actor: np.ndarray
    of_units: np.ndarray
    case: np.ndarray
    unit_bit: np.ndarray
    matches: pd.DataFrame


def choices_of(
    site: Site, cases: Cases, matches: pd.DataFrame, rules: Rules, run_of_step: np.ndarray
) -> Choices:
    bins, first_codes = {each.reading: each for each in rules.bins}, rules.first_codes()
    of_actor = [np.empty((len(cases.events), 0), np.int32)]
    of_units = [np.empty((len(cases.case), 0), np.int32)]
    for reading in site.inputs:
        table = cases.of_units if reading.is_per_unit else cases.of_actor
        codes = first_codes[reading] + codes_of(bins[reading], table[reading])
        if reading.is_per_unit:
            of_units.append(codes * _applies(reading, cases.unit_bit))
        else:
            of_actor.append(codes)
    step = cases.events["step"].to_numpy()
    return Choices(
        run=run_of_step[step],
        step=step,
        weight=cases.events["weight"].to_numpy(),
        of_actor=np.column_stack(of_actor),
        of_units=np.column_stack(of_units),
        case=cases.case,
        unit_bit=cases.unit_bit,
        matches=matches,
    )


def varies(reading: Reading, cases: Cases) -> bool:
    """Whether an input tells cases apart. The class always does, as it shows that one is there."""
    if not reading.is_per_unit:
        return len(pd.unique(cases.of_actor[reading])) > 1
    values = cases.of_units[reading][_applies(reading, cases.unit_bit)]
    return reading == Reading(Source.OTHER, CLASS_COLUMN) or len(pd.unique(values)) > 1


def _applies(reading: Reading, unit_bit: np.ndarray) -> np.ndarray:
    return (unit_bit // 2 < FIRST_CLASS) == reading.of_cells
