"""Animations of runs: agents on their grid, plane or network, with several runs side by side."""

import io
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from abms import Field, Graph, Population, Schema
from abms.graphs.rules import AllPairsRule
from gdn.report.drawing import FAINT, styled, wrap_label
from gdn.report.page import Animation

RunsBySide = Mapping[str, Mapping[int, Population]]
"""For each panel's title, such as "simulator", one run's states by step."""
MAX_AGENTS = 20_000
MAX_NODES = 500
MAX_EDGES = 3000
PANEL_INCHES = 3.8
DPI = 96
_COLOURS = to_rgba_array(
    ["#263238", "#e53935", "#1e88e5", "#43a047", "#fdd835", "#8e24aa", "#00acc1", "#a1887f"]
)


def can_be_drawn(schema: Schema, graph: Graph) -> bool:
    return len(schema.axes) >= 2 or any(not isinstance(rule, AllPairsRule) for rule in graph.rules)


@styled
def animate_runs(
    schema: Schema, graph: Graph, runs: RunsBySide, *, colour: str | None = None
) -> Animation:
    """Animate the `runs` side by side. `colour` names the field that agents are coloured by."""
    states = [state for run in runs.values() for state in run.values()]
    palette = _Palette(schema[colour] if colour else _default_colour_field(schema), states)
    figure = Figure(figsize=(PANEL_INCHES * len(runs), PANEL_INCHES + 0.7), dpi=DPI)
    figure.subplots_adjust(left=0.02, right=0.98, top=0.92, bottom=0.14, wspace=0.05)
    axes = figure.subplots(1, len(runs), squeeze=False)[0]
    scenes = [
        _Scene(ax, schema, graph, list(run.values()), all_states=states)
        for ax, run in zip(axes, runs.values(), strict=True)
    ]
    handles = palette.legend() + scenes[0].legend()
    figure.legend(handles=handles, loc="lower center", ncols=2 * len(runs), fontsize=8)
    canvas, pictures = FigureCanvasAgg(figure), []
    for ax in axes:
        ax.set_visible(False)
    canvas.draw()  # The legend is slow to draw, and the same in all frames.
    background = canvas.copy_from_bbox(figure.bbox)
    for step in next(iter(runs.values())):
        canvas.restore_region(background)
        for scene, (side, run) in zip(scenes, runs.items(), strict=True):
            scene.show(run[step], palette, title=f"{side}, step {step}")
            figure.draw_artist(scene.ax)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(64, method=Image.Quantize.FASTOCTREE))
    return Animation(frames=[_as_png(picture) for picture in pictures])


def _as_png(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
    return buffer.getvalue()


def _default_colour_field(schema: Schema) -> Field | None:
    """Prefer a categorical field: a static one if agents move, and a changing one if not."""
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
        self.field = field
        self.colormap = matplotlib.colormaps["twilight" if field and field.wrap else "viridis"]
        if field and not field.categorical:
            values = np.concatenate([state[field.name][state.here] for state in states])
            self.scale = Normalize(*np.nanquantile(values if len(values) else [0], [0.02, 0.98]))

    def colours(self, state: Population) -> np.ndarray:
        """Return each agent's RGBA colour, `(agents, 4)`."""
        if self.field is None:
            return np.repeat(_COLOURS[:1], state.agents, axis=0)
        values = state[self.field.name][0]
        if self.field.categorical:
            colours = _COLOURS[values % len(_COLOURS)]
        else:
            colours = self.colormap(self.scale(values))
        return np.where(self.field.absent(values)[:, None], to_rgba_array(FAINT), colours)

    def legend(self) -> list[Line2D]:
        if self.field is None:
            return []
        if self.field.categorical:
            entries = list(zip(map(str, self.field.categories), _COLOURS, strict=False))
        else:
            entries = [(f"{self.scale.inverse(end):.3g}", self.colormap(end)) for end in (0.0, 1.0)]
        return [_legend_entry(f"{self.field.name}: {label}", colour) for label, colour in entries]


def _legend_entry(label: str, colour: object) -> Line2D:
    # Matplotlib would hide a label that begins with an underscore, hence the space.
    return Line2D([], [], marker="s", ls="", color=colour, label=f" {wrap_label(label, 30)}")  # type: ignore[arg-type]


class _Scene:
    """The panel of one run. Its axis limits and cell colours cover `all_states`, of all runs."""

    def __init__(
        self,
        ax: Axes,
        schema: Schema,
        graph: Graph,
        run: Sequence[Population],
        *,
        all_states: Sequence[Population],
    ) -> None:
        self.ax, self.schema, self.graph = ax, schema, graph
        self.layout = None if len(schema.axes) >= 2 else _network_layout(schema, graph, run)
        cell_fields = (schema.changing_cells or schema.cells) if len(schema.axes) == 2 else ()
        self.cell_field = next(iter(cell_fields), None)
        if self.cell_field:
            self._add_cells(all_states)
        self.lines = ax.add_collection(LineCollection([], colors=FAINT, linewidths=0.4))
        low, high = self._limits(all_states)
        on_grid = self.layout is None and schema.on_grid
        size = (PANEL_INCHES * 66 / (high - low).max()) ** 2 if on_grid else 6000 / run[0].agents
        marker = "s" if on_grid and not self.cell_field else "o"
        # An outline separates agents, but would hide small ones.
        outline = 0.5 if size >= 30 else 0
        self.dots = ax.scatter(
            [], [], s=np.clip(size, 2, 60), marker=marker, lw=outline, edgecolors="white", zorder=3
        )
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[], aspect="equal")
        ax.spines[:].set(visible=True, color=FAINT)

    def show(self, state: Population, palette: _Palette, *, title: str) -> None:
        positions = self._positions(state)
        shown = np.flatnonzero(state.here[0] & ~np.isnan(positions[:, 0]))[:MAX_AGENTS]
        self.dots.set(
            offsets=self._spread_within_cells(positions[shown]),
            facecolor=palette.colours(state)[shown],
        )
        if self.layout is not None:
            edges = self.graph.edges(self.schema, state)
            ends = positions[np.c_[edges.source, edges.target]]
            self.lines.set(segments=ends[~np.isnan(ends).any(axis=(1, 2))][:MAX_EDGES])
        if self.cell_field:
            self.cell_image.set_data(self._cell_values(state))
        self.ax.set(title=title, visible=True)

    def legend(self) -> list[Line2D]:
        if (field := self.cell_field) is None:
            return []
        darkest = field.categories[-1] if field.categorical else "high"
        return [_legend_entry(f"cell {field.name}: {darkest}", "#7fa28d")]

    def _positions(self, state: Population) -> np.ndarray:
        """Return the agents' positions, `(agents, 2)`, with NaN for those who are not drawn."""
        if self.layout is None:
            return state.stack(self.schema.axes[:2])[0].astype(float)
        return self.layout[: state.agents]

    def _spread_within_cells(self, positions: np.ndarray) -> np.ndarray:
        """Place agents who share a cell around its centre, so that none is hidden."""
        if self.layout is not None or not self.schema.on_grid:
            return positions
        _, cell, counts = np.unique(positions @ [1, 1j], return_inverse=True, return_counts=True)
        count, order = counts[cell], np.argsort(cell, kind="stable")
        rank = np.argsort(order) - (np.cumsum(counts) - counts)[cell]
        angle = np.pi / 4 + 2 * np.pi * rank / count
        return positions + 0.25 * (count > 1)[:, None] * np.c_[np.cos(angle), np.sin(angle)]

    def _limits(self, all_states: Sequence[Population]) -> tuple[np.ndarray, np.ndarray]:
        space = self.schema.space
        if self.layout is not None:
            return np.full(2, -1.08), np.full(2, 1.08)
        if space and space.size:
            low = space.corner[:2] - 0.5 * self.schema.on_grid
            return low, low + space.size[:2]
        positions = np.concatenate([self._positions(state)[state.here[0]] for state in all_states])
        positions = positions[~np.isnan(positions).any(axis=1)]
        low, high = (
            (positions.min(axis=0), positions.max(axis=0)) if len(positions) else np.zeros((2, 2))
        )
        margin = 0.04 * (high - low).max() or 1
        return low - margin, high + margin

    def _add_cells(self, all_states: Sequence[Population]) -> None:
        assert self.schema.space is not None
        pooled = np.ma.concatenate([self._cell_values(state) for state in all_states])
        low = self.schema.space.corner - 0.5 * self.schema.on_grid
        high = low + self.schema.cell_size * np.array(self.schema.cell_shape)
        extent = (low[0], high[0], low[1], high[1])
        scale = Normalize(pooled.min(), pooled.max())
        self.cell_image = self.ax.imshow(
            self._cell_values(all_states[0]),
            "Greens",
            scale,
            alpha=0.5,
            origin="lower",
            extent=extent,
        )

    def _cell_values(self, state: Population) -> np.ndarray:
        assert self.cell_field is not None
        values = state.cells[self.cell_field.name][0]
        return np.ma.masked_array(values, self.cell_field.absent(values)).T


def _network_layout(schema: Schema, graph: Graph, run: Sequence[Population]) -> np.ndarray:
    """Lay out the first state's network, `(agents, 2)`. A large one is cut to a hub's vicinity."""
    import networkx as nx  # Imported late because it is slow to load.

    agents, edges = max(state.agents for state in run), graph.edges(schema, run[0])
    network = nx.empty_graph(agents)
    network.add_edges_from(zip(edges.source.tolist(), edges.target.tolist(), strict=True))
    if agents > MAX_NODES:
        hub = max(network, key=network.degree)
        nearest = [*nx.single_source_shortest_path_length(network, hub), *network]
        network = network.subgraph(list(dict.fromkeys(nearest))[:MAX_NODES])
    ring = nx.circular_layout(network)
    positions = np.full((agents, 2), np.nan)
    for node, position in nx.spring_layout(network, pos=ring, iterations=30, seed=0).items():
        positions[node] = position
    return positions
