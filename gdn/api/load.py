"""`gdn.load`."""

import os

from abms import Graph
from gdn.api.arguments import check_is_path
from gdn.surrogate.file import read_contents
from gdn.surrogate.model import Surrogate
from gdn.surrogate.of_events import EventSurrogate


def load(path: str | os.PathLike[str], *, graph: Graph | None = None) -> Surrogate:
    """Open a model file, or the one in a run folder. No code in the file is run.

    The names "predator-prey-psi1" and "schelling-xi2" open the surrogates that come with GDN.

    A model whose graph comes from your own function needs that `graph` again. A `graph` with the
    same number of edge types can also replace the stored one, such as a new network.
    """
    check_is_path(path, needed_by="gdn.load")
    contents, events = read_contents(path)
    model = (
        EventSurrogate(**vars(contents), events=events) if events else Surrogate(**vars(contents))
    )
    return model if graph is None else model.with_graph(graph)
