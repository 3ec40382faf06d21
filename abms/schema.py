"""What an agent is made of: its fields, the space and cells it lives in, and conserved totals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any, Literal

import numpy as np

from abms.errors import require, unknown

KINDS = ("categorical", "integer", "real")
MAX_CATEGORIES = 30_000
MAX_DYNAMIC_CATEGORIES = 1000
MAX_EXCLUSIVE_CELLS = 2**28
MAX_CELLS = 4_000_000
CALENDAR_DECIMALS = 9
EARTH_RADIUS = 6_371_000.0
METRES_PER_DEGREE = EARTH_RADIUS * math.pi / 180


@dataclass(frozen=True)
class Field:
    """One attribute of an agent.

    A `static` field never changes. An `optional` one may be absent. `low` and `high` bound a
    number, and a surrogate's draws respect them. With `wrap` it is an angle: `high` equals `low`.

    A `world` field has one value for the whole run, such as a price; every agent holds a copy. A
    `given` field is set from outside, such as a policy: a surrogate reads it, and never forecasts
    it. A world field with a `calendar` is a clock that advances by that much at each step. It
    begins again after its last category, or at `low` after `high`.

    >>> Field("health", "categorical", categories=["well", "ill"]).categories
    ('well', 'ill')
    """

    name: str
    kind: Literal["categorical", "integer", "real"]
    _: KW_ONLY
    categories: Sequence[Any] = ()
    static: bool = False
    optional: bool = False
    low: float | None = None
    high: float | None = None
    world: bool = False
    given: bool = False
    calendar: float | None = None
    wrap: bool = False

    def __post_init__(self) -> None:
        # NumPy scalars become Python's own, so that the categories can be written as JSON.
        labels = tuple(
            label.item() if isinstance(label, np.generic) else label for label in self.categories
        )
        object.__setattr__(self, "categories", labels)
        if self.kind not in KINDS:
            raise unknown(f"kind of field '{self.name}':", self.kind, KINDS)
        require(
            self.categorical == bool(labels),
            f"Field '{self.name}': give categories for a categorical field, and only for one.",
        )
        require(
            all(isinstance(label, str | int | float) for label in labels),
            f"Field '{self.name}': categories must be text, numbers or booleans.",
        )
        require(
            len(set(labels)) == len(labels) <= MAX_CATEGORIES,
            f"Field '{self.name}': categories must be distinct, and at most {MAX_CATEGORIES:,}.",
        )
        require(
            self.low is None or self.high is None or self.low <= self.high,
            f"Field '{self.name}': low is above high.",
        )
        require(
            not self.wrap
            or (self.low is not None and self.high is not None and self.low < self.high),
            f"Field '{self.name}': to wrap round, it needs a low and a high.",
        )
        require(
            not (self.static and (self.world or self.given)),
            f"Field '{self.name}': a static field cannot be a world field or given.",
        )
        require(
            self.calendar is None or (self.calendar > 0 and self.world and not self.given),
            f"Field '{self.name}': a calendar is above 0, and needs world=True and no given=True.",
        )

    @property
    def categorical(self) -> bool:
        return self.kind == "categorical"

    @property
    def period(self) -> float | None:
        """The length of a calendar's cycle in its own units; None if it never begins again."""
        if self.calendar is None:
            return None
        if self.categorical:
            return len(self.categories)
        if self.low is None or self.high is None:
            return None
        return self.high - self.low + self.calendar

    def ticked(self, values: np.ndarray) -> np.ndarray:
        """A calendar's stored values one step later.

        >>> week = Field("week", "integer", world=True, calendar=1, low=1, high=52)
        >>> week.ticked(np.array([51.0, 52.0, 53.0])).tolist()
        [52.0, 1.0, 1.0]
        """
        assert self.calendar is not None
        if self.categorical:
            later = (values + int(self.calendar)) % len(self.categories)
            return np.where(self.absent(values), values, later)
        later = np.round(values + self.calendar, CALENDAR_DECIMALS)
        if self.low is None or self.high is None:
            return later
        return np.where(later > self.high + self.calendar / 2, self.low, later)

    def absent(self, values: np.ndarray) -> np.ndarray:
        """Where stored values are absent: -1 for a category's index, NaN for a number."""
        return values < 0 if self.categorical else np.isnan(values)


@dataclass(frozen=True)
class Space:
    """Where agents are: a grid if the `axes` fields are integers, else a plane.

    Each axis covers `size` units from `origin`; without a size it is unbounded. An `exclusive`
    grid holds one agent per cell. Coordinates are inputs of a surrogate only when `absolute`.

    A `geographic` space has longitude and latitude in degrees as axes, and distances in metres.
    """

    axes: Sequence[str] = ("x", "y")
    _: KW_ONLY
    size: Sequence[float] | None = None
    origin: Sequence[float] | None = None
    wrap: bool = False
    exclusive: bool = False
    absolute: bool = False
    geographic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes))
        for name, per_axis in (("size", self.size), ("origin", self.origin)):
            if per_axis is not None:
                object.__setattr__(self, name, tuple(float(number) for number in per_axis))
                require(
                    len(per_axis) == len(self.axes),
                    f"A space needs one {name} per axis: {len(self.axes)} numbers, "
                    f"for {', '.join(self.axes)}.",
                )
        if self.geographic:
            require(len(self.axes) == 2 and not self.wrap, "A globe has two axes, and no wrap.")
            object.__setattr__(self, "origin", self.origin or (-180.0, -90.0))
        require(1 <= len(self.axes) <= 3, "A space has one, two or three axes.")
        require(all(length > 0 for length in self.size or ()), "A space's size must be positive.")
        require(
            self.size or not (self.wrap or self.exclusive),
            "A wrapped or exclusive space needs a size.",
        )
        require(
            not self.exclusive or math.prod(self.size or ()) <= MAX_EXCLUSIVE_CELLS,
            f"An exclusive grid has at most {MAX_EXCLUSIVE_CELLS:,} cells.",
        )

    @property
    def corner(self) -> np.ndarray:
        """`origin`, always as an array `(axes,)`."""
        return np.array(self.origin or [0.0] * len(self.axes))

    def shortest(self, difference: np.ndarray) -> np.ndarray:
        """Differences of position, `(..., axes)`, taken the short way round a torus or globe."""
        if self.geographic:
            return difference - np.array([360, 0]) * np.round(difference / 360)
        if not self.wrap:
            return difference
        size = np.array(self.size)
        return difference - size * np.floor(difference / size + 0.5)

    def offsets(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Where each source lies as seen from its target; on a globe, in metres east and north."""
        offset = self.shortest(source - target)
        if self.geographic:
            offset = offset * METRES_PER_DEGREE
            offset[..., 0] *= np.cos(np.radians((source[..., 1] + target[..., 1]) / 2))
        return offset


@dataclass(frozen=True)
class Conserved:
    """A total over the agents that never changes: in each run, or in each group `within` a field.

    It is the sum of one or more numeric `fields`, or for a category the number in each class.

    >>> Conserved(["cash", "savings"], within="village").fields
    ('cash', 'savings')
    """

    fields: Sequence[str]
    _: KW_ONLY
    within: str | None = None

    def __post_init__(self) -> None:
        names = (self.fields,) if isinstance(self.fields, str) else tuple(self.fields)
        object.__setattr__(self, "fields", names)
        require(names, "A conserved total needs at least one field.")


@dataclass(frozen=True)
class Schema:
    """The fields of every agent.

    Each group of fields in `totals` keeps its sum within an agent, as the residents of a
    neighbourhood sum to its homes. The `conserved` fields keep their sum across agents.
    With `leaving`, agents can drop out of the population, and with `entering` new ones can join.

    `cells` are the fields of a grid that covers the space, in cells that are `cell_size` wide.
    """

    fields: Sequence[Field]
    _: KW_ONLY
    space: Space | None = None
    totals: Sequence[Sequence[str]] = ()
    conserved: Sequence[Conserved] = ()
    leaving: bool = False
    entering: bool = False
    cells: Sequence[Field] = ()
    cell_size: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "fields", tuple(self.fields))
        object.__setattr__(self, "totals", tuple(tuple(group) for group in self.totals))
        object.__setattr__(self, "cells", tuple(self.cells))
        object.__setattr__(self, "conserved", tuple(self.conserved))
        require(self.fields, "A schema needs at least one field.")
        for field in self.changing + self.changing_cells:
            require(
                len(field.categories) <= MAX_DYNAMIC_CATEGORIES,
                f"Field '{field.name}' changes among over {MAX_DYNAMIC_CATEGORIES:,} categories.",
            )
        require(len(set(self.names)) == len(self.names), "Two fields have the same name.")
        for group in (self.axes, *self.totals):
            members = [self[name] for name in group]
            alike = len({(field.kind, field.static) for field in members}) <= 1
            require(
                alike and not any(field.categorical for field in members),
                f"Fields {', '.join(group)} must be all integer or all real, and change together.",
            )
            require(
                not any(field.world or field.given for field in members),
                f"Fields {', '.join(group)} are a position or a total, so they cannot be world "
                "fields or given.",
            )
        if self.space and self.space.exclusive:
            require(self.on_grid, "Only a grid can be exclusive: make the axes integer fields.")
        for total in self.conserved:
            self._check_conserved(total)
        if self.cells:
            self._check_cells()

    def _check_conserved(self, total: Conserved) -> None:
        require(isinstance(total, Conserved), 'List conserved totals as abms.Conserved("wealth").')
        members, names = [self[name] for name in total.fields], ", ".join(total.fields)
        others = {*self.axes, *(name for group in self.totals for name in group)}
        require(
            all(field in self.dynamic and field.name not in others for field in members),
            f"Only the agents' own changing fields can be conserved, and no position or part of "
            f"`totals`: {names}.",
        )
        require(
            len(members) == 1 or not any(field.categorical for field in members),
            f"A category is conserved by itself, not in a sum: {names}.",
        )
        require(
            total.within is None or self[total.within].static,
            f"A total is conserved within a static field, which '{total.within}' is not.",
        )

    def _check_cells(self) -> None:
        require(self.space and self.space.size, "Cells need a space with a size.")
        require(self.cell_size > 0, "The cell_size must be positive.")
        require(math.prod(self.cell_shape) <= MAX_CELLS, f"A grid has at most {MAX_CELLS:,} cells.")
        names = [*self.axes, *(field.name for field in self.cells)]
        require(len(set(names)) == len(names), "The cells' fields and axes need distinct names.")
        require(
            not any(field.world or field.given for field in self.cells),
            "A field of the cells cannot be a world field or given.",
        )

    def __getitem__(self, name: str) -> Field:
        for field in self.fields:
            if field.name == name:
                return field
        raise unknown("field", name, self.names)

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def changing(self) -> list[Field]:
        """The fields that can change from step to step, for whatever reason."""
        return [field for field in self.fields if not field.static]

    @property
    def dynamic(self) -> list[Field]:
        """The fields that a surrogate predicts for each agent: changing, not world, not given."""
        return [field for field in self.changing if not (field.world or field.given)]

    @property
    def world(self) -> list[Field]:
        """The world fields that a surrogate predicts: all but given fields and calendars."""
        return [f for f in self.fields if f.world and not f.given and f.calendar is None]

    @property
    def calendars(self) -> list[Field]:
        return [field for field in self.fields if field.calendar is not None]

    @property
    def given(self) -> list[Field]:
        return [field for field in self.fields if field.given]

    @property
    def changing_cells(self) -> list[Field]:
        return [field for field in self.cells if not field.static]

    @property
    def cell_shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        size = self.space.size if self.space else None
        return tuple(math.ceil(round(length / self.cell_size, 9)) for length in size or ())

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the fields that hold an agent's position; none without a space."""
        return tuple(self.space.axes) if self.space else ()

    @property
    def on_grid(self) -> bool:
        """Whether agents have positions, and those are integers."""
        return bool(self.axes) and self[self.axes[0]].kind == "integer"

    def bounds(self, name: str) -> tuple[float, float]:
        """The least and greatest value of a numeric field, infinite where there is none."""
        field = self[name]
        if self.space and self.space.size and name in self.axes:
            axis = self.axes.index(name)
            low = float(self.space.corner[axis])
            far_edge = low + self.space.size[axis]
            return low, (far_edge - 1 if self.on_grid else far_edge)
        if self.space and self.space.geographic and name in self.axes:
            west = float(self.space.corner[0])
            return (west, west + 360) if name == self.axes[0] else (-90, 90)
        return (
            -math.inf if field.low is None else field.low,
            math.inf if field.high is None else field.high,
        )

    def circle(self, name: str) -> float | None:
        """The length after which a number wraps round, as an angle or a torus's axis does."""
        space = self.space
        if space and name in self.axes:
            if space.wrap and space.size:
                return space.size[self.axes.index(name)]
            return 360 if space.geographic and not space.size and name == self.axes[0] else None
        for field in self.fields:
            if field.name == name and field.wrap:
                low, high = self.bounds(name)
                return high - low
        return None

    def to_dict(self) -> dict[str, Any]:
        """Plain data for a model file, which `from_dict` reads back."""
        data = asdict(self)
        # The later additions are left out where unused, as stored hashes cover this data.
        for field in [*data["fields"], *data["cells"]]:
            for name in ("world", "given", "calendar", "wrap"):
                if not field[name]:
                    del field[name]
        if self.space and not self.space.geographic:
            del data["space"]["geographic"]
        if not self.cells:
            del data["cell_size"]
        for name in ("conserved", "entering", "cells"):
            if not data[name]:
                del data[name]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Schema":
        return cls(
            [Field(**field) for field in data["fields"]],
            space=Space(**data["space"]) if data["space"] else None,
            totals=data["totals"],
            conserved=[Conserved(**total) for total in data.get("conserved", ())],
            leaving=data["leaving"],
            entering=data.get("entering", False),
            cells=[Field(**field) for field in data.get("cells", ())],
            cell_size=data.get("cell_size", 1.0),
        )
