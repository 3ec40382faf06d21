"""A parsed command line, and the config, model and output file that it names."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gdn
from abms.errors import InputError, require
from gdn.config.loading import ConfigSource, load_config, to_yaml
from gdn.config.sections import Config
from gdn.config.simulators import import_object
from gdn.support.outputs import check_not_input

if TYPE_CHECKING:
    from abms import Graph
    from gdn.surrogate.model import Surrogate


class Options(argparse.Namespace):
    """A parsed command line. Each flag of the command is an attribute, beside these two:

    overrides: the config keys that it sets, as `{"section.key": text}`.
    sections: the config sections that the command reads.
    """

    overrides: dict[str, str]
    sections: Sequence[str]

    @property
    def rollout_arguments(self) -> dict[str, Any]:
        """The keyword arguments that the flags of `flags.add_rollout` give `gdn.forecast`."""
        names = ("steps", "runs", "out_edges", "out_cells", "max_agents", "cluster")
        arguments = {name: vars(self)[name] for name in names}
        arguments["parameters"] = parameter_values(self.parameters)
        return arguments | {"summary": self.summary or False}

    def job_arguments(self, *required: str, defaults: ConfigSource = None) -> dict[str, Any]:
        """The config, and what the flags of `flags.add_parallel_job` give a public call.

        `required` are the flags that the job needs beside `--out`. Without `--model`, the model is
        None, and the call uses the config's simulator. Call this before naming `gdn`'s function,
        whose import is slow, so that `--print_config` and mistakes need not wait for it.
        """
        config = self.resolve_config(defaults)
        self.require_flags(*required, "out")
        names = ("start", "edges", "cells", "out", "overwrite", "workers", "cluster")
        arguments = {name: vars(self)[name] for name in names}
        model = self.load_surrogate() if self.model else None
        return arguments | {"model": model, "config": config}

    def resolve_config(self, defaults: ConfigSource = None) -> Config:
        """`defaults`, then `--config` on top, then the overrides.

        With `--print_config`, this prints the config and ends the command.
        """
        config = load_config([defaults, self.config], self.overrides)
        if self.print_config:
            print(to_yaml(config, self.sections), end="")
            raise SystemExit(0)
        return config

    def require_flags(self, *names: str) -> None:
        """Refuse to go on without these flags.

        argparse does not require them, since `--print_config` works without.
        """
        for name in names:
            require(vars(self)[name] is not None, f"This command needs --{name}.")

    def output_file(self, inputs: Sequence[object] = ()) -> Path | None:
        """The file that `--out` names, if any. Without `--overwrite`, all the outputs must be new.

        inputs: the files that the command reads, beside its config.
        """
        if self.summary is None:
            self.require_flags("out")
        named = {
            "--out": self.out,
            "--out-edges": self.out_edges,
            "--out-cells": self.out_cells,
            "--summary": self.summary,
        }
        for flag, name in named.items():
            if name is not None:
                check_not_input(Path(name), [*inputs, self.config])
                require(
                    self.overwrite or not os.path.lexists(name),
                    f"{name} exists already. Choose another {flag}, or add --overwrite.",
                )
        return None if self.out is None else Path(self.out)

    def load_surrogate(self) -> "Surrogate":
        """The surrogate that MODEL names, on `--device`, with any graph of `--graph`."""
        from gdn.support.files import read_model  # Late: it loads NumPy.

        read_model(self.model)  # A damaged file is refused before torch loads.
        graph = _import_graph(self.graph) if self.graph else None
        # A cluster's workers may have no GPU.
        device = self.device or ("cpu" if vars(self).get("cluster") else "auto")
        return gdn.load(self.model, graph=graph).to(device)


def _import_graph(path: str) -> "Graph | None":
    """The Graph at `module:name`, or the graph of the user's object there."""
    from abms.graphs.graph import Graph  # Late: it loads NumPy and Numba.

    graph_or_owner = import_object(path)
    graph = getattr(graph_or_owner, "graph", graph_or_owner)
    require(graph is None or isinstance(graph, Graph), "--graph must name a Graph or a simulator.")
    return graph


def parameter_values(assignments: Sequence[str]) -> dict[str, float]:
    """The run parameters that the `--set` flags give.

    >>> parameter_values(["beta=0.1", "gamma=2"])
    {'beta': 0.1, 'gamma': 2.0}
    """
    values = {}
    for assignment in assignments:
        name, _, number = assignment.rpartition("=")
        mistake = f"--set takes NAME=NUMBER, as in --set beta=0.1; got '{assignment}'."
        require(name, mistake)
        try:
            values[name] = float(number)
        except ValueError:
            raise InputError(mistake) from None
    return values
