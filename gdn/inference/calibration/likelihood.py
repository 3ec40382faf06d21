"""Maximum likelihood through a surrogate's direct head, by gradient."""

from dataclasses import replace

import numpy as np
import torch
from scipy import optimize, stats

from abms.errors import require
from gdn.config.box import Box
from gdn.data.from_tables import transitions_of
from gdn.encoding.situation import run_chunks
from gdn.surrogate.model import Surrogate
from gdn.tables.panel import Panel


def maximise(
    model: Surrogate, panel: Panel, box: Box, level: float
) -> tuple[np.ndarray, dict[str, np.ndarray], list[str]]:
    """The estimate, Wald intervals from the likelihood's curvature, and cautions."""

    def inputs(unit: torch.Tensor) -> dict[str, torch.Tensor]:
        point = torch.as_tensor(box.low) + unit * torch.as_tensor(box.width)
        return dict(zip(box.names, point.unbind(), strict=True))

    centre = np.full(len(box.names), 0.5)
    parts, impossible, total = [], 0, 0
    for block in transitions_of(panel, panel.known):
        for chunk in run_chunks(block.states, model.features.degree):
            piece = block.take(chunk)
            after = piece.states.advanced({k: v[:, 0] for k, v in piece.successors.items()})
            after = replace(after, present=None if piece.stays is None else piece.stays[:, 0])
            part = model.likelihood(piece.states, after, inputs(torch.as_tensor(centre)))
            counts = model.network.tensor(
                np.bincount(part.row[piece.usable.ravel()], minlength=len(part.index))
            )
            impossible, total = (
                impossible + int(counts[~part.possible].sum()),
                total + int(counts.sum()),
            )
            parts.append((part, counts[part.possible].double()))
    require(impossible < total, f"{panel.name} has no transition that the surrogate knows.")

    def cost(unit: np.ndarray) -> tuple[float, np.ndarray]:
        point, value = torch.tensor(unit, requires_grad=True), 0.0
        for part, counts in parts:
            own = -(counts @ part.distinct(inputs(point))[part.possible].double())
            own.backward(inputs=[point])
            value += own.item()
        return value, np.asarray(point.grad)

    bounds = [(0, 1)] * len(centre)
    best = optimize.minimize(
        cost, centre, jac=True, bounds=bounds, options={"maxiter": 100, "ftol": 1e-10}
    ).x
    shifts = 0.02 * np.eye(len(best))
    hessian = np.array([cost(best + s)[1] - cost(best - s)[1] for s in shifts]) / 0.04
    curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    error = np.sqrt(directions**2 @ (1 / np.maximum(curvature, 1e-6)))
    two, one = stats.norm.ppf([(1 + level) / 2, level])
    reach = {"low": -two, "high": two, "at_least": -one, "at_most": one}
    intervals = {name: box.from_unit(np.clip(best + z * error, 0, 1)) for name, z in reach.items()}
    notes = [
        f"{impossible:,} of {total:,} transitions are of a kind that the surrogate never "
        "saw, and are left out."
    ]
    return box.from_unit(best), intervals, notes * bool(impossible)
