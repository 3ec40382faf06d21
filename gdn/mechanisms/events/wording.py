"""What an events stage has learned, in a modeller's words."""

import re
from collections.abc import Iterator

from abms.display import some_names
from abms.recording import MODEL_COLUMN, POSITION
from gdn.mechanisms.events.rules import (
    EMPTY_CELL,
    FIRST_CLASS,
    MODEL_TYPE,
    Do,
    Kind,
    Order,
    Pass,
    Role,
    Site,
    Source,
)
from gdn.mechanisms.events.stage import EventStage

_ORDERS: dict[int, str] = {
    Order.FIXED: "in a fixed order",
    Order.SHUFFLED: "in a random order",
    Order.DRAWN: "drawn at random",
    Order.PAIRED: "matched in pairs",
}
_VERBS: dict[int, str] = {
    Do.MOVE: "move",
    Do.BIRTH: "create agents",
    Do.TIE: "make ties",
    Do.UNTIE: "break ties",
}


def described(stage: EventStage) -> str:
    passes = stage.rules.passes
    calling = {number - 1 for number, each in enumerate(passes) if each.is_by_call}
    sentences = [_pass(stage, each) for number, each in enumerate(passes) if number not in calling]
    numbered = (f"({number}) {each}" for number, each in enumerate(sentences, start=1))
    return " ".join(["It has learned the model action by action. In each step:", *numbered])


def _pass(stage: EventStage, a_pass: Pass) -> str:
    sites = _sites_of(stage, a_pass)
    kinds = [action.kind for site in sites for action in site.actions]
    changed = dict.fromkeys(_changed(stage, kind) for kind in kinds if kind.do == Do.WRITE)
    deeds = dict.fromkeys(_deed(kind) for kind in kinds if kind.do in (*_VERBS, Do.REMOVE))
    doing = ", ".join(deeds)
    if changed:
        doing += f"{', and ' if deeds else ''}change: {some_names(list(changed))}"
    if a_pass.first_sites[MODEL_TYPE] >= 0:
        return f"The model may {doing}."
    actors = "Cells" if a_pass.first_sites[EMPTY_CELL] >= 0 else "Agents"
    of_classes = zip(stage.class_names, a_pass.first_sites[FIRST_CLASS:], strict=True)
    if len(stage.class_names) > 1 and actors == "Agents":
        actors += f" of the class {' or '.join(name for name, site in of_classes if site >= 0)}"
    actors = f"Some {actors.lower()[0]}{actors[1:]}" if a_pass.is_by_call else actors
    seen = " and ".join(dict.fromkeys(_seen(stage, sites, kinds)))
    return f"{actors}, {_ORDERS[a_pass.order]}, {f'see {seen}, and ' if seen else ''}may {doing}."


def _sites_of(stage: EventStage, a_pass: Pass) -> list[Site]:
    numbers = [number for number in a_pass.first_sites if number >= 0]
    for number in numbers:  # It grows as further sites are reached.
        following = {action.next_site for action in stage.rules.sites[number].actions}
        numbers += sorted(following - {-1, *numbers})
    return [stage.rules.sites[number] for number in numbers]


def _changed(stage: EventStage, kind: Kind) -> str:
    column = stage.columns.names[kind.detail]
    name = (
        column.removeprefix(POSITION) if column.startswith(POSITION) else column.partition("/")[2]
    )
    name = re.sub(r"len\((.+)\)", r"number of \1", name)
    if kind.role == Role.SELF:
        return f"{'its' if column.startswith(MODEL_COLUMN) else 'their own'} {name}"
    owners = {"agent": "another's", "cell": "a cell's", "model": "the model's"}
    return f"{owners[column.partition('/')[0]]} {name}"


def _deed(kind: Kind) -> str:
    return _VERBS.get(kind.do, "leave" if kind.role == Role.SELF else "remove others")


def _seen(stage: EventStage, sites: list[Site], kinds: list[Kind]) -> Iterator[str]:
    views = [site.view for site in sites]
    radius = max(max(view.agent_radius, view.cell_radius) for view in views)
    if any(view.everyone for view in views):
        yield "everyone"
    elif radius >= 0:
        yield f"as far as {radius:.3g}" if radius else "their own cell"
    if any(view.by_links for view in views):
        yield "those they are linked to"
    if any(kind.role == Role.ANY_AGENT for kind in kinds):
        yield "others picked at random"
    readings = [each for site in sites for each in site.inputs]
    readings += [
        each for site in sites for action in site.actions for each in action.formula.readings
    ]
    of_model = {each.column for each in readings if each.source == Source.MODEL}
    if names := [stage.columns.names[each].partition("/")[2] for each in sorted(of_model)]:
        yield f"the model's {some_names(names)}"
