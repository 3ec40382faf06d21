"""Whether a surrogate can take over a simulator's populations.

A population holds codes, not labels, so both must mean the same by each code. That may not hold
for a surrogate of a table, whose labels are sorted.
"""

from collections.abc import Mapping

import numpy as np

from abms import Field, Schema
from abms.errors import require
from gdn.support.progress import say


def check_same_fields(*, simulator: Schema, surrogate: Schema) -> None:
    """Refuse labels in another order, and warn of labels that can only be matched by position."""
    require(
        simulator.names == surrogate.names,
        f"The simulator has the fields {simulator.names}, but the surrogate has {surrogate.names}.",
    )
    of_surrogate = {field.name: field for field in (*surrogate.fields, *surrogate.cells)}
    for theirs in (*simulator.fields, *simulator.cells):
        ours = of_surrogate.get(theirs.name, theirs)
        both = f"The simulator has {_describe(theirs)}, but the surrogate has {_describe(ours)}."
        require(
            _codes_agree(ours, theirs) and _codes_agree(theirs, ours),
            f"{both} Declare the simulator's field with the surrogate's categories, in the same "
            "order, or use a table of its runs.",
        )
        pairs = zip(theirs.categories, ours.categories, strict=False)
        if any(one != other and _casefolded(one) != _casefolded(other) for one, other in pairs):
            say(f"Warning: {both} They are taken to mean the same, in this order.")


def check_known_codes(values: Mapping[str, np.ndarray], *, surrogate: Schema) -> None:
    """A simulator may declare more categories than the surrogate knows, but not use them."""
    for field in surrogate.fields:
        if field.categorical and field.name in values:
            require(
                (values[field.name] < len(field.categories)).all(),
                f"The surrogate has {_describe(field)}, but these agents are in a further one. "
                "Train it on data that has all the categories.",
            )


def _codes_agree(one: Field, other: Field) -> bool:
    """Whether each of one's labels that the `other` knows too has the same code there."""
    if not other.categorical:
        return all(label == code for code, label in enumerate(one.categories))
    codes = {str(label): code for code, label in enumerate(other.categories)}
    own = set(map(str, one.categories))
    # Case is ignored only among labels with no exact match, as "aB" and "Ab" can be two.
    unmatched = {_casefolded(label): code for label, code in codes.items() if label not in own}
    return all(
        codes.get(str(label), unmatched.get(_casefolded(label), code)) == code
        for code, label in enumerate(one.categories)
    )


def _casefolded(label: object) -> str:
    return str(label).casefold()


def _describe(field: Field) -> str:
    kind = f"the categories {list(field.categories)}" if field.categorical else "a number"
    return f"'{field.name}' as {kind}"
