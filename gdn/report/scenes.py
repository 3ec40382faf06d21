"""Runs as moving pictures: agents on their grid, plane or network, side by side."""

import io
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from abms.graphs.graph import Graph
from abms.graphs.rules import CrowdRule
from abms.population import Population
from abms.schema import Field, Schema
from gdn.report.drawing import FAINT, styled, wrapped
from gdn.report.page import Animation

Runs = Mapping[str, Mapping[int, Population]]
"""For each side, such as the simulator, one run at some steps."""
MOST_AGENTS, MOST_NODES, MOST_LINES = 20_000, 500, 3000
PANEL_INCHES, DPI, MILLISECONDS = 3.8, 96, 250
_COLOURS = to_rgba_array(
    ["#263238", "#e53935", "#1e88e5", "#43a047", "#fdd835", "#8e24aa", "#00acc1", "#a1887f"]
)


def can_be_drawn(schema: Schema, graph: Graph) -> bool:
    return len(schema.axes) >= 2 or any(not isinstance(rule, CrowdRule) for rule in graph.rules)


@styled
def animation_of(
    schema: Schema, graph: Graph, runs: Runs, *, colour: str | None = None
) -> Animation:
    """`colour` names the field that agents are coloured by."""
    states = [state for run in runs.values() for state in run.values()]
    palette = _Palette(schema[colour] if colour else _telling_field(schema), states)
    figure = Figure(figsize=(PANEL_INCHES * len(runs), PANEL_INCHES + 0.7), dpi=DPI)
    figure.subplots_adjust(left=0.02, right=0.98, top=0.92, bottom=0.14, wspace=0.05)
    axes = figure.subplots(1, len(runs), squeeze=False)[0]
    scenes = [
        _Scene(ax, schema, graph, list(run.values()), like=states)
        for ax, run in zip(axes, runs.values(), strict=True)
    ]
    handles = palette.legend() + scenes[0].legend()
    figure.legend(handles=handles, loc="lower center", ncols=2 * len(runs), fontsize=8)
    canvas, pictures = FigureCanvasAgg(figure), []
    for step in next(iter(runs.values())):
        for scene, (side, run) in zip(scenes, runs.items(), strict=True):
            scene.show(run[step], palette, title=f"{side}, step {step}")
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(64, method=Image.Quantize.FASTOCTREE))
    gif = _saved(
        pictures[0], "GIF", save_all=True, append_images=pictures[1:], duration=MILLISECONDS, loop=0
    )
    return Animation(frames=[_saved(picture, "PNG") for picture in pictures], gif=gif)


def _saved(picture: Image.Image, kind: str, **options: object) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return buffer.getvalue()


def _telling_field(schema: Schema) -> Field | None:
    """Where agents move, their kind shows the pattern. Where they stay, it is what changes."""
    moves = bool(schema.axes) and not schema[schema.axes[0]].static
    fields = [each for each in schema.fields if not each.world and each.name not in schema.axes]
    fields = [
        each
        for each in fields
        if 1 < len(each.categories) <= len(_COLOURS) or not (each.categorical or each.static)
    ]
    return min(fields, key=lambda each: (not each.categorical, each.static != moves), default=None)


class _Palette:
    """The colours of one field's values, which are the same in all `states`."""

    def __init__(self, field: Field | None, states: Sequence[Population]) -> None:
        self.field, self.ramp = (
            field,
            matplotlib.colormaps["twilight" if field and field.wrap else "viridis"],
        )
        if field and not field.categorical:
            values = np.concatenate([state[field.name][state.here] for state in states])
            self.scale = Normalize(*np.nanquantile(values if len(values) else [0], [0.02, 0.98]))

    def of(self, state: Population) -> np.ndarray:
        """`(agents, 4)`."""
        if self.field is None:
            return np.repeat(_COLOURS[:1], state.agents, axis=0)
        values = state[self.field.name][0]
        if self.field.categorical:
            colours = _COLOURS[values % len(_COLOURS)]
        else:
            colours = self.ramp(self.scale(values))
        return np.where(self.field.absent(values)[:, None], to_rgba_array(FAINT), colours)

    def legend(self) -> list[Line2D]:
        if self.field is None:
            return []
        if self.field.categorical:
            entries = list(zip(map(str, self.field.categories), _COLOURS, strict=False))
        else:
            entries = [(f"{self.scale.inverse(end):.3g}", self.ramp(end)) for end in (0.0, 1.0)]
        return [_key(f"{self.field.name}: {label}", colour) for label, colour in entries]


def _key(label: str, colour: object) -> Line2D:
    # Matplotlib would hide a label that begins with an underscore, hence the space.
    return Line2D([], [], marker="s", ls="", color=colour, label=f" {wrapped(label, 30)}")  # type: ignore[arg-type]


class _Scene:
    """One panel, on a scale that suits all the states `like` its own."""

    def __init__(
        self,
        ax: Axes,
        schema: Schema,
        graph: Graph,
        run: Sequence[Population],
        *,
        like: Sequence[Population],
    ) -> None:
        self.ax, self.schema, self.graph = ax, schema, graph
        self.layout = None if len(schema.axes) >= 2 else _layout(schema, graph, run)
        self.cell_field = next(iter(schema.changing_cells or schema.cells), None)
        if len(schema.axes) != 2:
            self.cell_field = None
        if self.cell_field:
            self._add_cells(like)
        self.lines = ax.add_collection(LineCollection([], colors=FAINT, linewidths=0.4))
        low, high = self._limits(like)
        on_grid = self.layout is None and schema.on_grid
        size = (PANEL_INCHES * 66 / (high - low).max()) ** 2 if on_grid else 6000 / run[0].agents
        marker = "s" if on_grid and not self.cell_field else "o"
        outline = 0.5 if size >= 30 else 0  # It tells agents apart, but would hide small ones.
        self.dots = ax.scatter(
            [], [], s=np.clip(size, 2, 60), marker=marker, lw=outline, edgecolors="white", zorder=3
        )
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[], aspect="equal")
        ax.spines[:].set(visible=True, color=FAINT)

    def show(self, state: Population, palette: _Palette, *, title: str) -> None:
        places = self._places(state)
        shown = np.flatnonzero(state.here[0] & ~np.isnan(places[:, 0]))[:MOST_AGENTS]
        self.dots.set(offsets=self._apart(places[shown]), facecolor=palette.of(state)[shown])
        if self.layout is not None:
            edges = self.graph.edges(self.schema, state)
            ends = places[np.c_[edges.source, edges.target]]
            self.lines.set(segments=ends[~np.isnan(ends).any(axis=(1, 2))][:MOST_LINES])
        if self.cell_field:
            self.ground.set_data(self._cells(state))
        self.ax.set_title(title)

    def legend(self) -> list[Line2D]:
        if (field := self.cell_field) is None:
            return []
        return [
            _key(
                f"cell {field.name}: {field.categories[-1] if field.categorical else 'high'}",
                "#7fa28d",
            )
        ]

    def _places(self, state: Population) -> np.ndarray:
        """`(agents, 2)`; NaN for one who is not drawn."""
        if self.layout is None:
            return state.stack(self.schema.axes[:2])[0].astype(float)
        return self.layout[: state.agents]

    def _apart(self, places: np.ndarray) -> np.ndarray:
        """Agents who share a cell are set around its centre, so that none is hidden."""
        if self.layout is not None or not self.schema.on_grid:
            return places
        by_cell = pd.DataFrame(places).groupby([0, 1])
        rank, count = by_cell.cumcount().to_numpy(), by_cell[0].transform("size").to_numpy()
        angle = np.pi / 4 + 2 * np.pi * rank / count
        return places + 0.25 * (count > 1)[:, None] * np.c_[np.cos(angle), np.sin(angle)]

    def _limits(self, like: Sequence[Population]) -> tuple[np.ndarray, np.ndarray]:
        space = self.schema.space
        if self.layout is not None:
            return np.full(2, -1.08), np.full(2, 1.08)
        if space and space.size:
            low = space.corner[:2] - 0.5 * self.schema.on_grid
            return low, low + space.size[:2]
        places = np.concatenate([self._places(state)[state.here[0]] for state in like])
        places = places[~np.isnan(places).any(axis=1)]
        low, high = (places.min(axis=0), places.max(axis=0)) if len(places) else np.zeros((2, 2))
        margin = 0.04 * (high - low).max() or 1
        return low - margin, high + margin

    def _add_cells(self, like: Sequence[Population]) -> None:
        assert self.schema.space is not None
        pooled = np.ma.concatenate([self._cells(state) for state in like])
        low = self.schema.space.corner - 0.5 * self.schema.on_grid
        high = low + self.schema.cell_size * np.array(self.schema.cell_shape)
        extent = (low[0], high[0], low[1], high[1])
        scale = Normalize(pooled.min(), pooled.max())
        self.ground = self.ax.imshow(
            self._cells(like[0]), "Greens", scale, alpha=0.5, origin="lower", extent=extent
        )

    def _cells(self, state: Population) -> np.ndarray:
        assert self.cell_field is not None
        values = state.cells[self.cell_field.name][0]
        return np.ma.masked_array(values, self.cell_field.absent(values)).T


def _layout(schema: Schema, graph: Graph, run: Sequence[Population]) -> np.ndarray:
    """Places `(agents, 2)` by the first network. Of a large one, a connected part is drawn."""
    import networkx as nx  # Late: it is slow to load.

    agents, edges = max(state.agents for state in run), graph.edges(schema, run[0])
    network = nx.empty_graph(agents)
    network.add_edges_from(zip(edges.source.tolist(), edges.target.tolist(), strict=True))
    if agents > MOST_NODES:
        hub = max(network, key=network.degree)
        nearest = [*nx.single_source_shortest_path_length(network, hub), *network]
        network = network.subgraph(list(dict.fromkeys(nearest))[:MOST_NODES])
    ring = nx.circular_layout(network)
    places = np.full((agents, 2), np.nan)
    for node, place in nx.spring_layout(network, pos=ring, iterations=30, seed=0).items():
        places[node] = place
    return places
