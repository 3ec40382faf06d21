"""Whether a surrogate can take over a simulator's populations."""

from abms.errors import require
from abms.schema import Field, Schema


def check_same_fields(*, simulator: Schema, surrogate: Schema) -> None:
    """A population holds codes, not labels, so both must mean the same by each code.

    That is not a given for a surrogate of a table, whose labels are sorted.
    """
    require(
        simulator.names == surrogate.names,
        f"The simulator has the fields {simulator.names}, but the surrogate has {surrogate.names}.",
    )
    of_surrogate = {field.name: field for field in (*surrogate.fields, *surrogate.cells)}
    for theirs in (*simulator.fields, *simulator.cells):
        ours = of_surrogate.get(theirs.name, theirs)
        require(
            _agree(ours, theirs) and _agree(theirs, ours),
            f"The simulator has {_in_words(theirs)}, but the surrogate {_in_words(ours)}. "
            "Declare the simulator's field as the surrogate's is, or use a table of its runs.",
        )


def _agree(one: Field, other: Field) -> bool:
    """Whether each of one's labels that the `other` knows too has the same code there."""
    if not other.categorical:
        return all(label == code for code, label in enumerate(one.categories))
    codes = {str(label): code for code, label in enumerate(other.categories)}
    return all(codes.get(str(label), code) == code for code, label in enumerate(one.categories))


def _in_words(field: Field) -> str:
    kind = f"the categories {list(field.categories)}" if field.categorical else "a number"
    return f"'{field.name}' as {kind}"
