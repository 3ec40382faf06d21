"""What is known of a pair of agents when its tie is drawn."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gdn.encoding.changes import change_of
from gdn.encoding.ids import input_id, under
from gdn.encoding.inputs.features import Features, offsets
from gdn.mechanisms.base.units import Column, descriptive_fields, input_like, number, numbers
from gdn.mechanisms.links.candidates import Candidates
from gdn.mechanisms.links.ties import FORWARD, CommonNeighbours, keys_of, reversed_codes


@dataclass(frozen=True, kw_only=True)
class Pairs:
    """Pairs `(pairs,)` in the step of the `candidates`. Which agent is `first` is random."""

    candidates: Candidates
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, candidates: Candidates, keys: np.ndarray, rng: np.random.Generator) -> "Pairs":
        low, high = np.divmod(keys, candidates.old.units)
        is_swapped = rng.random(len(keys)) < 0.5
        first, second = np.where(is_swapped, high, low), np.where(is_swapped, low, high)
        return cls(candidates=candidates, first=first, second=second)

    def take(self, chosen: np.ndarray | slice) -> "Pairs":
        return replace(self, first=self.first[chosen], second=self.second[chosen])

    def swapped(self) -> "Pairs":
        return replace(self, first=self.second, second=self.first)

    @cached_property
    def keys(self) -> np.ndarray:
        return keys_of(self.first, self.second, self.candidates.old.units)

    @cached_property
    def run(self) -> np.ndarray:
        return self.candidates.run[self.first]

    @cached_property
    def common_neighbours(self) -> CommonNeighbours:
        return self.candidates.paths.common_neighbours(self.first, self.second)

    @cached_property
    def codes(self) -> np.ndarray:
        """Their links before the step."""
        return self.reoriented(self.candidates.old.codes_at(self.keys))

    @cached_property
    def are_strangers(self) -> np.ndarray:
        unrelated = self.candidates.are_strangers(self.first, self.second, self.common_neighbours)
        return unrelated & (self.codes == 0)

    def reoriented(self, codes: np.ndarray) -> np.ndarray:
        """From codes with the lower-numbered agent first to the pairs' own order, or back."""
        return np.where(self.first > self.second, reversed_codes(codes), codes)

    def columns(self, features: Features, *, labels: int, directed: bool) -> list[Column]:
        """The pairs' inputs, where `labels` is the number of types of link."""
        step, old, common = self.candidates.step, self.candidates.old, self.common_neighbours
        bits = range(0, 2 * labels, 1 if directed else 2)
        of_pair = {f"link/{bit}": (self.codes >> bit) & 1 for bit in bits}
        of_pair["kin"] = self.candidates.kin.codes_at(self.keys) > 0
        of_pair["any_common"] = common.neighbours > 0
        of_pair["common"] = np.log1p(common.neighbours)
        degrees = {"degree": old.degree}
        if directed:
            of_pair["paths_onward"] = np.log1p(common.onward)
            of_pair["paths_back"] = np.log1p(common.back)
            degrees |= {"out_degree": old.counts(FORWARD), "in_degree": old.counts(FORWARD << 1)}
        if labels > 1:
            for label in range(labels):
                degrees[f"degree/{label}"] = old.counts(0b11 << 2 * label)
        inputs = under("pair", of_pair)
        for side, end in (("first", self.first), ("second", self.second)):
            of_agent = {name: np.log1p(count[end]) for name, count in degrees.items()}
            of_agent["is_isolated"] = old.degree[end] == 0
            of_agent["is_new"] = step.entered.ravel()[end]
            # The old ties are drawn first, so only a new one can make up for a loss.
            of_agent["lost"] = np.log1p(np.where(self.codes == 0, self.candidates.lost[end], 0))
            inputs |= under(side, of_agent)
        return numbers(inputs) + self._of_fields(features)

    def _of_fields(self, features: Features) -> list[Column]:
        """Both agents' fields and how they differ, before the step and after it."""
        schema, step = features.schema, self.candidates.step
        descriptive, columns = descriptive_fields(schema), []
        for field in schema.fields:
            if field.world or field.name in schema.axes[1:]:
                continue
            name, now = field.name, step.after[field.name]
            by_time = {"after": now}
            if not field.static:
                by_time["before"] = np.where(step.entered, now, step.before[name])
            for when, values in by_time.items():
                one, other = values.ravel()[self.first], values.ravel()[self.second]
                if field in descriptive and name not in features.groups:
                    columns.append(input_like(field, input_id(when, "first", name), one))
                    columns.append(input_like(field, input_id(when, "second", name), other))
                if name in schema.axes:
                    state = step.after if when == "after" else step.before
                    offset = offsets(schema, state, source=self.first, target=self.second)
                    has_entered = step.entered.ravel()[[self.first, self.second]].any(axis=0)
                    distance = np.linalg.norm(offset, axis=1)
                    distance[has_entered & (when == "before")] = np.nan
                    columns.append(number(input_id(when, "distance"), distance))
                    columns.append(number(input_id(when, "root_distance"), np.sqrt(distance)))
                    continue
                if field.kind != "real":
                    columns.append(number(input_id(when, "same", name), one == other))
                if not field.categorical:
                    difference = np.abs(change_of(schema, name, one, other))
                    columns.append(number(input_id(when, "difference", name), difference))
        return columns
