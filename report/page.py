"""Putting the report together."""

import base64
from importlib import metadata
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from gcnet.core.system.files import write_file
from gcnet.report import facts, findings, margin_figure, margin_text, tables, training_figures
from gcnet.report.drawing import picture, report_style
from gcnet.report.evidence import SEED, Evidence
from gcnet.report.scales import PERCENT, number
from gcnet.report.sections import sections_of
from gcnet.report.statement import statement_of
from gcnet.sim.campaigns.campaign import flight_seeds
from gcnet.sim.campaigns.stresses import not_modelled

MOST_LISTED = 10


def _address(name: str, figure: Figure | None, folder: Path | None) -> str | None:
    """The picture as a data address."""
    if figure is None:
        return None
    address = "data:image/svg+xml;base64," + base64.b64encode(picture(figure, "svg")).decode()
    if folder:
        write_file(folder / f"{name}.png", picture(figure, "png"))
    return address


def render(evidence: Evidence, pictures: Path | None = None) -> str:
    """The page as HTML, in which the template escapes every text."""
    with report_style():
        sections = sections_of(evidence.flights)
        figures = {section.name: section.figure for section in sections}
        figures["refinement"] = training_figures.refinement(evidence)
        figures["training"] = training_figures.training(evidence)
        figures["error-margins"] = margin_figure.margins(evidence.margins)
        addresses = {name: _address(name, figure, pictures) for name, figure in figures.items()}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    templates.filters.update(percent=PERCENT, number=number, count="{:,}".format)
    return templates.get_template("page.html.j2").render(
        evidence=evidence,
        verdict=evidence.verdict,
        sections=sections,
        scales=evidence.flights.scales,
        statement=statement_of(evidence.mission),
        pictures=addresses,
        tables=tables,
        facts=facts,
        findings=findings,
        margin_text=margin_text,
        not_modelled=list(not_modelled(evidence.flights.model)),
        fresh_seed=SEED,
        most_listed=MOST_LISTED,
        flight_seeds=flight_seeds,
        version=metadata.version("gcnet"),
    )
