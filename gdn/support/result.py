"""What the public calls return: a dictionary or a data frame that shows its verdict first."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import yaml

from abms.display import card, passed_or_failed, some_names


class Result(dict[str, Any]):
    """A dictionary with a short `repr`. `dict(result)` shows everything."""

    title = "Result"

    @classmethod
    def of(cls, title: str, content: Mapping[str, Any]) -> "Result":
        result = cls(content)
        result.title = title
        return result

    def __repr__(self) -> str:
        facts = [f"{name} {value}" for name, value in self._facts().items()]
        verdict = passed_or_failed(self.get("verdict"))
        return f"<{self.title}, {verdict}: {some_names(facts or list(self))}>"

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return card(
            self.title, self._facts() | {"keys": ", ".join(self)}, verdict=self.get("verdict")
        )

    def _facts(self) -> dict[str, str]:
        facts = {
            name: _describe_parameter(each) for name, each in self.get("parameters", {}).items()
        }
        if macro := self.get("macro"):
            facts["error of the mean forecast"] = (
                f"{macro['smape']:.3g} (simulator's own noise {macro['floor']:.3g})"
            )
        return facts


def _describe_parameter(parameter: Mapping[str, Any]) -> str:
    if "estimate" not in parameter:
        return str(parameter.get("verdict", ""))
    if isinstance(label := parameter["estimate"], str):
        return f"{label} ({parameter['chances'][label]:.0%})"
    low, high = parameter.get("low"), parameter.get("high")
    return f"{parameter['estimate']:.3g}" + ("" if low is None else f" ({low:.3g} to {high:.3g})")


for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(Result, yaml.SafeDumper.represent_dict)  # type: ignore[arg-type]


class JudgedFrame(pd.DataFrame):
    """A data frame that shows the verdict in `attrs["metrics"]`. Derived frames are plain ones."""

    def _repr_html_(self) -> str:
        verdict = self.attrs.get("metrics", {}).get("verdict")
        return card("", {}, verdict=verdict) + (super()._repr_html_() or "")
