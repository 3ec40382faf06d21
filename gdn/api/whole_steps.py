"""A surrogate of whole steps, for what one that has learned action by action cannot do."""

from dataclasses import replace

from gdn.data.from_simulators import from_simulator
from gdn.discovery.surrogate import train
from gdn.inference.stand_in import started
from gdn.inference.starts import GivenStart
from gdn.support.progress import parts, say
from gdn.surrogate.model import Surrogate


def of_whole_steps(model: Surrogate) -> Surrogate:
    """It learns from runs of the `model`. It has no memory, as the states that it gets lack one."""
    say(
        "This needs a surrogate of whole steps, which now learns from this one's runs. It is not "
        "checked or saved. To train one on the model itself, set model.events to 'off'."
    )
    config = model.config
    config = replace(
        config,
        model=replace(config.model, head="direct", events="off", memory="off"),
        simulator={},
    )
    teacher = started(model, config, GivenStart())
    with parts({"simulating": 1, "training": 5}):
        trained = train(from_simulator(teacher, config), config)
    return replace(
        trained,
        start=model.start,
        first_states=model.first_states,
        whole_parameters=model.whole_parameters,
        simulator=model.simulator,
    )
