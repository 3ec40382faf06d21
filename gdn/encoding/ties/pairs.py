"""What is known of a pair of agents when its tie is drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gdn.encoding.changes import change_of
from gdn.encoding.inputs.features import Features, offsets
from gdn.encoding.ties.candidates import Candidates
from gdn.encoding.ties.network import FORWARD, Shared, keys_of, reversed_codes
from gdn.encoding.units import (
    OF_THE_RUN,
    Columns,
    as_input,
    number,
    numbers,
    of_the_run,
    taken,
    telling_fields,
)


@dataclass(frozen=True, kw_only=True)
class Pairs:
    """Pairs `(pairs,)` in the step of the `candidates`. Which agent is `first` is random."""

    candidates: Candidates
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, candidates: Candidates, keys: np.ndarray, rng: np.random.Generator) -> "Pairs":
        low, high = np.divmod(keys, candidates.old.units)
        is_turned = rng.random(len(keys)) < 0.5
        first, second = np.where(is_turned, high, low), np.where(is_turned, low, high)
        return cls(candidates=candidates, first=first, second=second)

    @cached_property
    def keys(self) -> np.ndarray:
        return keys_of(self.first, self.second, self.candidates.old.units)

    @cached_property
    def run(self) -> np.ndarray:
        return self.candidates.run[self.first]

    @cached_property
    def shared(self) -> Shared:
        return self.candidates.paths.shared(self.first, self.second)

    @cached_property
    def codes(self) -> np.ndarray:
        """Their links before the step."""
        return self.turned(self.candidates.old.codes_at(self.keys))

    @cached_property
    def are_strangers(self) -> np.ndarray:
        return self.candidates.are_strangers(self.first, self.second, self.shared) & (
            self.codes == 0
        )

    def turned(self, codes: np.ndarray) -> np.ndarray:
        """From a network's codes to those in the pairs' own order, or back."""
        return np.where(self.first > self.second, reversed_codes(codes), codes)

    def columns(self, features: Features, *, labels: int, directed: bool) -> Columns:
        """Inputs for a network with so many `labels`."""
        step, old, shared = self.candidates.step, self.candidates.old, self.shared
        of_pair = {
            f"link {bit}": (self.codes >> bit) & 1 for bit in range(0, 2 * labels, 2 - directed)
        }
        of_pair |= {
            "kin": self.candidates.kin.codes_at(self.keys) > 0,
            "any shared neighbour": shared.neighbours > 0,
            "shared neighbours": np.log1p(shared.neighbours),
        }
        degrees = {"ties": old.degree}
        if directed:
            of_pair |= {
                "paths onward": np.log1p(shared.onward),
                "paths back": np.log1p(shared.back),
            }
            degrees |= {"links out": old.counts(FORWARD), "links in": old.counts(FORWARD << 1)}
        if labels > 1:
            degrees |= {f"ties {label}": old.counts(0b11 << 2 * label) for label in range(labels)}
        for side, end in (("first", self.first), ("second", self.second)):
            for name, count in degrees.items():
                of_pair[f"{name} of the {side}"] = np.log1p(count[end])
            of_pair[f"the {side} has no tie"] = old.degree[end] == 0
            of_pair[f"the {side} is new"] = step.entered.ravel()[end]
            # The old ties are drawn first, so only a new one can make up for a loss.
            lost = np.where(self.codes == 0, self.candidates.lost[end], 0)
            of_pair[f"ties lost by the {side}"] = np.log1p(lost)
        agents = np.maximum(step.after.here.sum(axis=1), 1)
        mean_degree = old.degree.reshape(step.after.runs, -1).sum(axis=1) / agents
        of_run = [
            *of_the_run(features, step.before),
            number("ties per agent" + OF_THE_RUN, mean_degree),
        ]
        return numbers(of_pair) + self._of_fields(features) + taken(of_run, self.run)

    def _of_fields(self, features: Features) -> Columns:
        """Both agents' fields and how they differ, before the step and after it."""
        schema, step = features.schema, self.candidates.step
        telling, columns = telling_fields(schema), []
        for field in schema.fields:
            if field.world or field.name in schema.axes[1:]:
                continue
            name, now = field.name, step.after[field.name]
            by_time = {"after": now}
            if not field.static:
                by_time["before"] = np.where(step.entered, now, step.before[name])
            for when, values in by_time.items():
                one, other = values.ravel()[self.first], values.ravel()[self.second]
                if field in telling and name not in features.groups:
                    columns.append(as_input(field, one, f"{name} [first, {when}]"))
                    columns.append(as_input(field, other, f"{name} [second, {when}]"))
                if name in schema.axes:
                    state = step.after if when == "after" else step.before
                    offset = offsets(schema, state, source=self.first, target=self.second)
                    has_entered = step.entered.ravel()[[self.first, self.second]].any(axis=0)
                    distance = np.linalg.norm(offset, axis=1)
                    distance[has_entered & (when == "before")] = np.nan
                    columns.append(number(f"distance [{when}]", distance))
                    columns.append(number(f"root of distance [{when}]", np.sqrt(distance)))
                    continue
                if field.kind != "real":
                    columns.append(number(f"{name} [same, {when}]", one == other))
                if not field.categorical:
                    difference = np.abs(change_of(schema, name, one, other))
                    columns.append(number(f"{name} [difference, {when}]", difference))
        return columns
