"""The report of `gdn assimilate`."""

from gdn.config.sections import Config
from gdn.inference.housing.assimilation import Assimilation
from gdn.inference.housing.metrics import MAX_DETERMINED_SPREAD, MEAN_INCOME, Metrics, Rmse
from gdn.report.housing_figures import (
    SHOWN_NEIGHBOURHOODS,
    composition_figure,
    loss_figure,
    series_figure,
)
from gdn.report.page import Page, Section, config_section, shown


def housing_page(assimilation: Assimilation, config: Config) -> Page:
    metrics = assimilation.metrics
    sections = []
    if metrics.forecast_rmse:
        sections.append(_forecast_errors_section(metrics.forecast_rmse))
    sections += [
        Section(
            "Observed, fitted and forecast",
            "The fit is one step ahead. Forecasts follow the dotted line, with a 90% band for the "
            "inferred state.",
            image=series_figure(assimilation),
        ),
        Section(
            "Who lives and buys where",
            "Means with 90% intervals.",
            image=composition_figure(assimilation),
        ),
        _undetermined_section(assimilation),
        config_section(config, ("simulator", "assimilation")),
    ]
    return Page(
        title="Who lives where",
        verdict=_verdict(metrics),
        good=metrics.identification is not None and not metrics.identification.undetermined,
        sections=sections,
        notes=_notes(assimilation),
    )


def _verdict(metrics: Metrics) -> str:
    errors = [f"{shown(rmse)} in {name}" for name, rmse in metrics.fit_rmse.as_dict().items()]
    verdict = (
        f"From {metrics.steps} steps, the model predicts each next step with an RMSE of "
        f"{' and '.join(errors) or 'unknown size'}."
    )
    if identification := metrics.identification:
        undetermined = len(identification.undetermined)
        total = sum(len(quantities) for quantities in identification.spread_ratios.values())
        verdict += f" The data leaves {undetermined} of {total} starting quantities undetermined."
    return verdict


def _notes(assimilation: Assimilation) -> list[str]:
    notes = []
    if identification := assimilation.metrics.identification:
        neighbourhoods = [
            where for name, where in identification.undetermined if name == MEAN_INCOME
        ]
        if neighbourhoods:
            listed = ", ".join(neighbourhoods)
            notes.append(f"Even the first mean income is undetermined in neighbourhood {listed}.")
    else:
        notes.append("Expectation-maximisation gives no intervals; the default method does.")
    if assimilation.city.neighbourhoods > SHOWN_NEIGHBOURHOODS:
        notes.append(
            f"The figures show the first {SHOWN_NEIGHBOURHOODS} neighbourhoods; "
            "estimate.csv has all."
        )
    return notes


def _forecast_errors_section(forecast_rmse: dict[str, Rmse]) -> Section:
    text = "The RMSE of each mean forecast on the later steps of the table, which were not fitted."
    rows = [[method, rmse.price, rmse.deals] for method, rmse in forecast_rmse.items()]
    return Section("Forecast errors", text, table=[["start", "price", "deals"], *rows])


def _undetermined_section(assimilation: Assimilation) -> Section:
    text = (
        "Residents act on the market only through their mean income, so mixes with the same mean "
        "fit equally well, and only the prior tells them apart. The figure shows the loss over two "
        "counts of first residents, with the estimate as a star: a valley is a direction that the "
        "data leaves open."
    )
    section = Section("What the data leaves undetermined", text)
    if identification := assimilation.metrics.identification:
        section.text += (
            f" The table gives each posterior spread as a share of the prior's; above "
            f"{MAX_DETERMINED_SPREAD} counts as undetermined."
        )
        ratios = identification.spread_ratios
        rows = [[neighbourhood, *spreads.values()] for neighbourhood, spreads in ratios.items()]
        section.table = [["neighbourhood", MEAN_INCOME, *assimilation.city.residents], *rows]
    if len(assimilation.city.incomes) > 1 and assimilation.city.neighbourhoods > 1:
        section.image = loss_figure(assimilation)
    return section
