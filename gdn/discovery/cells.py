"""Learning how the cells change."""

import math
from dataclasses import replace

from abms.simulator import stream
from gdn.config.sections import Config, ModelConfig
from gdn.data.training_data import TrainingData
from gdn.data.whole_steps import each_once, thinned, whole_steps
from gdn.discovery.small import data_of_units, head_of, trained_on_units
from gdn.encoding.cells import cell_examples
from gdn.predictor.predictor import Predictor
from gdn.support.streams import Stream
from gdn.surrogate.stages.cells import CellStage
from gdn.surrogate.stages.stage import Stage

CELL_SHARE = 0.4
"""Its updates, as a share of `training.updates`."""
MOST_CELLS = 400_000


def cell_stages(agents: Predictor, data: TrainingData, config: Config) -> list[Stage]:
    schema, timeline = data.schema, data.timeline
    if not schema.changing_cells:
        return []
    training = each_once(whole_steps(data.training, schema), timeline)
    validation = each_once(whole_steps(data.validation, schema), timeline, beyond=training)
    states = sum(step.before.runs for step in training + validation)
    share, rng = (
        MOST_CELLS / (states * math.prod(schema.cell_shape)),
        stream(config.seed, Stream.SIDE_STAGES, 2),
    )
    examples = [
        [cell_examples(agents.features, step, timeline) for step in thinned(part, share, rng)]
        for part in (training, validation)
    ]
    units = replace(data_of_units(data, *examples), timeline=timeline.of_cells)
    model = ModelConfig(
        head=head_of(config),
        rescale=config.model.rescale,
        memory=config.model.memory if config.model.learns_mechanisms else "off",
    )
    names = ", ".join(field.name for field in schema.changing_cells)
    reason = f"The cells' {names} changes, given their neighbours and the agents on them."
    predictor = trained_on_units(units, config, model, share=CELL_SHARE, owner="cells")
    return [CellStage(predictor, agents=agents, reason=reason)]
