"""A sample of the recorded events, each with the readings that its actor could take before it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abms.graphs.neighbours import ranges
from gdn.mechanisms.events.columns import Columns
from gdn.mechanisms.events.geometry import Geometry
from gdn.mechanisms.events.loop.batch import batch_of, surroundings_of
from gdn.mechanisms.events.loop.program import program_of
from gdn.mechanisms.events.loop.replay import EVENT, PER_UNIT, replay
from gdn.mechanisms.events.loop.world import new_world
from gdn.mechanisms.events.rules import Do, Reading, Rules, Site
from gdn.mechanisms.events.study.history import History
from gdn.mechanisms.events.study.sequences import changes, numbered
from gdn.mechanisms.events.study.sites import KIND_COLUMNS, Sites

MAX_NUMBERS = 30_000_000
"""The readings of all cases together, at 8 bytes each."""
MAX_CASES = 100_000
"""Of one kind of event at one site."""
TRIAL_CASES = 20
"""So many of each show how large a site's views are."""
Table = dict[Reading, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Cases:
    """The cases of one site.

    events: each one's `kind`, `value`, `step`, and the `weight` of the events that it stands for.
    target_bit: the position of the bit that stands for its target's type.
    of_actor, of_units: the readings, with a row for each case and for each unit in its view.
    case, unit_bit, is_target: for each of those units.
    """

    events: pd.DataFrame
    target_bit: np.ndarray
    of_actor: Table
    of_units: Table
    case: np.ndarray
    unit_bit: np.ndarray
    is_target: np.ndarray


class Replayer:
    """Takes the `readings` of each site in the recorded runs. Each event needs its `step`."""

    def __init__(
        self,
        history: History,
        sites: Sites,
        readings: Sequence[Sequence[Reading]],
        *,
        columns: Columns,
        geometry: Geometry,
    ) -> None:
        self.history, self.events, self.readings = history, sites.events, readings
        self.columns, self.geometry = columns, geometry
        plain = [
            Site(outline.family, outline.view, inputs, actions=())
            for outline, inputs in zip(sites.outlines, readings, strict=True)
        ]
        self.program = program_of(Rules(passes=(), sites=plain, bins=(), max_events=0))
        self.shared = geometry.surroundings() if geometry.size else None

    def sample(self, rng: np.random.Generator) -> list[Cases]:
        """As many cases as fit. Rare kinds of event keep all theirs."""
        site = self.events["site"].to_numpy()
        group, order = numbered(site, self.events["kind"]), rng.permutation(len(site))
        rank = np.empty(len(site), np.int64)
        rank[order] = pd.Series(group[order]).groupby(group[order]).cumcount()
        is_trial, counts = rank < TRIAL_CASES, np.bincount(group)
        lengths = self._lengths(site[is_trial], self._replay(is_trial)[0])
        length = pd.Series(lengths).groupby(group[is_trial]).mean().to_numpy()
        affordable = _fair_share(np.minimum(counts, MAX_CASES) * length) // length
        quota = np.minimum(counts, affordable.clip(TRIAL_CASES, MAX_CASES))
        is_wanted = rank < quota[group]
        sample = self.events[is_wanted].assign(weight=(counts / quota)[group[is_wanted]])
        (sizes, numbers), site = self._replay(is_wanted), site[is_wanted]
        lengths = self._lengths(site, sizes)
        starts = np.cumsum(lengths) - lengths
        return [
            _cases(sample[is_here], readings, numbers, starts[is_here], sizes[is_here])
            for number, readings in enumerate(self.readings)
            for is_here in [site == number]
        ]

    def _lengths(self, site: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """How many numbers `replay` gives for each case."""
        sites = self.program.sites
        of_actor = sites["first_per_unit"] - sites["first_input"] + 1
        of_a_unit = PER_UNIT + sites["end_of_inputs"] - sites["first_per_unit"]
        return of_actor[site] + sizes * of_a_unit[site]

    def _replay(self, is_wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        run, results = self.history.steps["run"].to_numpy()[self.events["step"]], []
        for number, start in enumerate(self.history.starts):
            rows = slice(*np.searchsorted(run, [number, number + 1]))
            events = self._records(self.events[rows], is_wanted[rows], self.history.firsts[number])
            around = self.shared or surroundings_of(self.geometry, start)
            places = start.agents + int((events["do"] == Do.BIRTH).sum())
            links = 0 if start.links is None else start.links.shape[1]
            links += 2 * int((events["do"] == Do.TIE).sum())
            world = new_world(self.columns, self.geometry, around, places=places, links=links)
            batch = batch_of(start, self.columns, cells=len(around.start) - 1, places=places)
            results.append(replay(world, self.program, batch, events))
        sizes, numbers = zip(*results, strict=True)
        return np.concatenate(sizes), np.concatenate(numbers)

    def _records(self, events: pd.DataFrame, is_wanted: np.ndarray, first_unit: int) -> np.ndarray:
        records = np.zeros(len(events), EVENT)
        for name in ("site", "value", *KIND_COLUMNS):
            records[name] = events[name]
        records["step"] = self.history.steps["time"].to_numpy()[events["step"]]
        records["begins_turn"], records["is_wanted"] = changes(events["turn"]), is_wanted
        # A recording has no units for the cells of a plane.
        added_cells = self.geometry.cells if self.geometry.kind == "plane" else 0
        for name in ("actor", "target"):
            unit = events[name].to_numpy() - first_unit
            records[name] = unit + added_cells * (unit > 0)
        return records


def _fair_share(needs: np.ndarray) -> float:
    """The most that each may have, if those who need less leave the rest to the others."""
    needs = np.sort(needs)
    shares = (MAX_NUMBERS - (np.cumsum(needs) - needs)) / np.arange(len(needs), 0, -1)
    return float(shares[np.argmax(shares < needs)] if (shares < needs).any() else MAX_NUMBERS)


def _cases(
    events: pd.DataFrame,
    readings: Sequence[Reading],
    numbers: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
) -> Cases:
    of_actor = [each for each in readings if not each.is_per_unit]
    of_units = [each for each in readings if each.is_per_unit]
    case = np.repeat(np.arange(len(starts), dtype=np.int32), sizes)
    place = ranges(np.zeros_like(sizes), sizes)
    rows = starts[case] + len(of_actor) + 1 + place * (PER_UNIT + len(of_units))
    return Cases(
        events=events[["kind", "value", "step", "weight"]].reset_index(drop=True),
        target_bit=numbers[starts + len(of_actor)].astype(np.int8),
        of_actor={each: numbers[starts + at] for at, each in enumerate(of_actor)},
        of_units={each: numbers[rows + PER_UNIT + at] for at, each in enumerate(of_units)},
        case=case,
        unit_bit=numbers[rows].astype(np.int8),
        is_target=numbers[rows + 1] > 0,
    )
