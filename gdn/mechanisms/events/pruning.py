"""Dropping what the recorded events do not bear out: needless inputs, looks and chances."""

from dataclasses import replace

import numpy as np
import torch

from gdn.mechanisms.events.examples import CODES_OF_SITE, Examples, tokens_and_views
from gdn.mechanisms.events.network import EventNetwork, chances, losses, relative_chances
from gdn.mechanisms.events.rules import Habit, Reading, Role, Rules, Site, Source, View
from gdn.mechanisms.events.study.choices import Choices
from gdn.mechanisms.events.study.lessons import Lessons
from gdn.mechanisms.events.study.sequences import is_first, numbered

MAX_ROWS_PER_SITE = 30_000
"""Inputs are judged on two samples, each with about so many options and groups of units."""
MIN_EXAMPLES = 100
ENOUGH_EVENTS = 500
"""A site with fewer held-out events also keeps the inputs that others of its family need."""
MIN_GAIN = 2.0
MIN_ERRORS = 1.5
"""An input stays if the held-out log-likelihood makes that gain, and so many standard errors."""
MIN_ERRORS_OF_ALL = 4
"""What matters may happen not to be held out. So it also stays if, on all examples, it makes that
gain for each of its bins, and so many standard errors."""
FLOORS = (0.05, 0.02, 0.005, 0.001, 1e-4, 1e-5)
MAX_FLOOR_WITH_PARAMETERS = 0.005
BORNE_OUT = 0.1
"""Chances below a floor stand if at least this share of the events that they predict were seen."""
MIN_CASES_OF_A_HABIT = 1000
MAX_HABITS = 8


@torch.no_grad()
def without_needless_inputs(
    network: EventNetwork,
    lessons: Lessons,
    parts: tuple[Examples, Examples],
    rng: np.random.Generator,
) -> tuple[Rules, dict[int, Choices]]:
    """Each site hides its inputs one by one, and keeps those without which it predicts worse.

    parts: the examples that the network has learned from, and those that were held out.
    """
    rules, choices, kept = lessons.rules, lessons.choices, {}
    for number in choices:
        learned, held_out = (_sample(part, number, rng) for part in parts)
        is_held_out = np.arange(len(learned) + len(held_out)) >= len(learned)
        examples = Examples.joined([learned, held_out])
        kept[number] = _needed_inputs(network, rules, rules.sites[number], examples, is_held_out)
    evidence = np.bincount(parts[1].site, parts[1].count, len(rules.sites))
    sites, fewer = list(rules.sites), {}
    for number, each in choices.items():
        site, needed = sites[number], kept[number]
        if evidence[number] < ENOUGH_EVENTS:
            family = [n for n in choices if sites[n].family == site.family]
            needed = [reading for n in family for reading in kept[n]]
            if _has_few_exceptions(each):  # The clock would explain any exception by its date.
                needed += [reading for reading in site.inputs if reading != lessons.columns.clock]
        if _views_seldom_repeat(_with_inputs(each, site, needed)):
            needed += [reading for reading in site.inputs if reading.source == Source.OWN]
        sites[number] = replace(site, inputs=[each for each in site.inputs if each in needed])
        fewer[number] = _with_inputs(each, site, needed)
    return replace(rules, sites=sites), fewer


def _with_inputs(choices: Choices, site: Site, inputs: list[Reading]) -> Choices:
    of_actor, of_units = ([each in inputs for each in part] for part in _parts(site))
    return replace(
        choices, of_actor=choices.of_actor[:, of_actor], of_units=choices.of_units[:, of_units]
    )


def _views_seldom_repeat(choices: Choices) -> bool:
    """Such a site keeps what the actor has read of itself, as no cache would gain without it.

    How an actor's own state bears on its choice among many others is also what is learned last.
    """
    _, views = tokens_and_views(choices)
    return views.max() > len(views) / 2


def _has_few_exceptions(choices: Choices) -> bool:
    """Whether too few cases depart from the usual action for any input to prove its worth.

    Such a site keeps its inputs, or a model that was once seen to stop would do so by chance.
    """
    usual = choices.matches.groupby("action")["case"].nunique().max()
    return 0 < len(choices.weight) - usual < MIN_ERRORS_OF_ALL**2


def _parts(site: Site) -> list[list[Reading]]:
    """The inputs of the actor, and those of each unit."""
    return [[each for each in site.inputs if each.is_per_unit == part] for part in (False, True)]


def _sample(examples: Examples, site: int, rng: np.random.Generator) -> Examples:
    rows = rng.permutation(np.flatnonzero(examples.site == site))
    cost = np.cumsum((examples.options + examples.groups)[rows])
    return examples.take(rows[: max(MIN_EXAMPLES, np.searchsorted(cost, MAX_ROWS_PER_SITE))])


def _needed_inputs(
    network: EventNetwork, rules: Rules, site: Site, examples: Examples, is_held_out: np.ndarray
) -> list[Reading]:
    def scored(examples: Examples) -> np.ndarray:
        return losses(network(examples), examples).numpy().astype(float)

    def is_clear(gain: np.ndarray, *, least: float, errors: float) -> bool:
        return gain @ examples.count > max(least, errors * np.sqrt(gain**2 @ examples.squares))

    kept: list[Reading] = []
    if not len(examples):
        return kept
    loss, bins = scored(examples), {each.reading: 1 + len(each.edges) for each in rules.bins}
    for reading in site.inputs:
        sees_agents = any(each.is_per_unit and not each.of_cells for each in kept)
        if reading.is_per_unit and bins[reading] == 1 and sees_agents:
            continue  # It only shows that an agent is there, as any other input of agents does.
        fewer = _without(examples, site, reading)
        without = scored(fewer)
        # What is certain either way will be drawn either way, as the rest is below the floor.
        gain = (without - loss) * (np.maximum(without, loss) > FLOORS[0])
        if is_clear(gain * is_held_out, least=MIN_GAIN, errors=MIN_ERRORS) or is_clear(
            gain, least=MIN_GAIN * bins[reading], errors=MIN_ERRORS_OF_ALL
        ):
            kept.append(reading)
        else:
            examples, loss = fewer, without
    return kept


def _without(examples: Examples, site: Site, reading: Reading) -> Examples:
    (of_actor, of_units), name = (
        _parts(site),
        "unit_codes" if reading.is_per_unit else "actor_codes",
    )
    at = of_units.index(reading) if reading.is_per_unit else CODES_OF_SITE + of_actor.index(reading)
    codes = getattr(examples, name).copy()
    codes[:, at] = 0
    return replace(examples, **{name: codes})


def needed_view(site: Site) -> View:
    """The site's view, without the agents or the cells if nothing there is used."""
    readings = [
        *site.inputs,
        *(each for action in site.actions for each in action.formula.readings),
    ]
    seen = {each.of_cells for each in readings if each.needs_view}
    roles = {action.kind.role for action in site.actions}
    view = site.view if False in seen or Role.AGENT_IN_VIEW in roles else View()
    sees_cells = True in seen or Role.CELL_IN_VIEW in roles
    return replace(view, cell_radius=site.view.cell_radius if sees_cells else -1)


def habits_of(site: Site, choices: Choices) -> list[Habit]:
    """What many actors of one description did without exception, whatever was in their view."""
    description = numbered(np.zeros(len(choices.weight)), *choices.of_actor.T)
    cases = np.bincount(description)
    habits: dict[int, int] = {}
    for number, action in enumerate(site.actions):
        if not (action.picks_from_view or any(each.needs_view for each in action.formula.readings)):
            given = choices.matches["case"][choices.matches["action"] == number]
            is_always = np.bincount(description[given], minlength=len(cases)) == cases
            habits |= dict.fromkeys(
                np.flatnonzero(is_always & (cases >= MIN_CASES_OF_A_HABIT)), number
            )
    codes = choices.of_actor[is_first(description)]
    commonest = sorted(habits, key=lambda each: -cases[each])[:MAX_HABITS]
    return [Habit(codes[each].tolist(), habits[each]) for each in commonest]


@torch.no_grad()
def floors_of(network: EventNetwork, rules: Rules, examples: Examples) -> list[float]:
    """For each site, the highest floor below which the network predicts what did not happen.

    A network gives every option some chance. With the floor, what never happens never does, and a
    rare event that was seen to happen still can.
    """
    seen, expected = np.zeros((2, len(rules.sites), len(FLOORS)))
    for part in examples.in_parts():
        logits = network(part)
        chance, share = chances(logits, part).numpy(), part.share
        example = np.arange(len(part)).repeat(part.options)
        happened = chance * share / np.bincount(example, chance * share)[example].clip(1e-30)
        is_below = relative_chances(logits, part).numpy()[:, None] < FLOORS
        for total, each in ((seen, happened), (expected, chance)):
            np.add.at(total, part.site[example], (part.count[example] * each)[:, None] * is_below)
    is_unfounded = (seen <= BORNE_OUT * expected) | (seen < 0.5)
    if examples.terms.shape[1] > 1:  # A parameter can make a chance smaller than any run did.
        is_unfounded &= np.array(FLOORS) <= MAX_FLOOR_WITH_PARAMETERS
    return np.max(np.where(is_unfounded, FLOORS, 0), axis=1).tolist()
