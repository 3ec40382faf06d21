"""The constraints that a user declares in `model.keep`, or drops in `model.relax`."""

import re
from collections.abc import Sequence
from dataclasses import replace

from abms import Field, Schema
from abms.errors import InputError, require, unknown
from gdn.data.constraints.detection import derived_from
from gdn.data.constraints.kinds import Absorbing, Constraint, ForbiddenChanges, Monotone, Order
from gdn.data.constraints.pairs import Pairs, readable_fields
from gdn.support.progress import counted, say

FORMS = (
    "'A never falls', 'A never rises', 'A never leaves X', 'A never goes from X to Y', 'A <= B', "
    "'A >= B', 'A follows from B and C' or 'A = B + C'"
)
_RULE = re.compile(
    r"\s*(.+?)\s*(never falls|never rises|never leaves|never goes from|follows from|<=|>=|=)(.*)"
)


def declared_rule(text: str, schema: Schema, pairs: Pairs) -> Constraint:
    """It holds even if the data breaks it, as revised counts may. A formula must fit the data."""
    match = _RULE.fullmatch(text)
    if match is None:
        raise InputError(f"model.keep: '{text}' is no rule. Write it as {FORMS}.")
    name, verb, rest = (each.strip() for each in match.groups())
    if verb in ("<=", ">=") and _readable(schema, name) not in schema.dynamic:
        name, verb, rest = rest, ">=" if verb == "<=" else "<=", name
    field = _readable(schema, name)
    require(field in schema.dynamic, f"model.keep: '{name}' is not forecast, so it has no rules.")
    rule = replace(_rule_of(schema, field, verb, rest, pairs), is_declared=True)
    if broken := int(rule.broken_in(schema, pairs).sum()):
        say(f"Note: '{text}' will hold, though {counted(broken, 'transition')} broke it.")
    return rule


def _rule_of(schema: Schema, field: Field, verb: str, rest: str, pairs: Pairs) -> Constraint:
    if verb in ("follows from", "="):
        return _derived(schema, field, verb, rest, pairs)
    if verb == "never leaves":
        return Absorbing(field=field.name, code=_code(field, rest))
    if verb == "never goes from":
        old, _, new = rest.partition(" to ")
        changes = [(_code(field, old), _code(field, each)) for each in new.split(" or ")]
        return ForbiddenChanges(field=field.name, changes=changes)
    for each in (field, *([_readable(schema, rest)] if "=" in verb else [])):
        require(not each.categorical, f"model.keep: '{each.name}' holds labels, not numbers.")
    if "=" in verb:
        return Order(field=field.name, other=rest, is_below=verb == "<=")
    require(not rest, f"model.keep: nothing may follow '{field.name} {verb}'.")
    return Monotone(field=field.name, never_falls=verb == "never falls")


def _derived(schema: Schema, field: Field, verb: str, rest: str, pairs: Pairs) -> Constraint:
    sources = [
        each
        for each in readable_fields(schema)
        if each != field and re.search(rf"(?<!\w){re.escape(each.name)}(?!\w)", rest)
    ]
    rule, text = derived_from(schema, field, sources, pairs), f"{field.name} {verb} {rest}"
    if rule is None:
        raise InputError(
            f"model.keep: the data does not bear out '{text}' as a sum, a product, a ratio, a "
            "square, a logarithm or a set of intervals. Leave the column out, and compute it from "
            "the forecast."
        )
    (found,) = rule.sentences(schema)
    is_same = sorted(re.findall(r"\w+|\S", found)) == sorted(re.findall(r"\w+|\S", text))
    require(verb != "=" or is_same, f"model.keep: the data shows '{found}', and not '{text}'.")
    return rule


def _readable(schema: Schema, name: str) -> Field:
    fields = {each.name: each for each in readable_fields(schema)}
    if name not in fields:
        raise unknown("field in model.keep:", name, list(fields))
    return fields[name]


def _code(field: Field, label: str) -> int:
    labels = [str(each) for each in field.categories]
    require(labels, f"model.keep: '{field.name}' holds numbers, not labels.")
    if label.strip() not in labels:
        raise unknown(f"class of '{field.name}' in model.keep:", label.strip(), labels)
    return labels.index(label.strip())


def without_relaxed(
    rules: Sequence[Constraint], relaxed: Sequence[str], schema: Schema
) -> list[Constraint]:
    """Each entry of `relaxed` is a field, whose rules all go, or how a rule's sentence begins."""

    def is_named(rule: Constraint, entry: str) -> bool:
        return any(f"{text} ".startswith(f"{entry.strip()} ") for text in rule.sentences(schema))

    rules = [part for rule in rules for part in (rule.by_sentence() if relaxed else [rule])]
    for entry in relaxed:
        if not any(is_named(rule, entry) for rule in rules):
            say(f"Warning: model.relax has '{entry}', but no such rule was found.")
    return [rule for rule in rules if not any(is_named(rule, entry) for entry in relaxed)]
