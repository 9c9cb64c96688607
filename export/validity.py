"""When a delivery is valid: what its sheet says of the starts, the errors, the verdict and the margins."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gcnet.core.symbolic.actuator_facts import OPENING, actuator_facts
from gcnet.core.symbolic.error_facts import error_facts
from gcnet.core.symbolic.model import SymbolicModel
from gcnet.export.c.writer import templates
from gcnet.sim.campaigns.stresses import not_modelled

Sheet = dict[str, Any]
Findings = Mapping[str, Mapping[str, Any] | None]  # the "verdict" and the "margins", as a run folder stores them

HEADING = "\n## Validity\n"
SAMPLE = 4096  # starts from which their spread is taken
OF_THE_VERDICT = ("outcome", "flights", "failures", "probability_bound", "probability", "confidence", "seed")
OF_A_MARGIN = ("name", "factor", "interval", "size", "unit", "limited_by")


def _amount(value: float, unit: str, digits: int = 6) -> str:
    return f"{value * (100 if unit == '%' else 1):.{digits}g} {unit}".strip()


def _start_attitude(model: SymbolicModel) -> str:
    if not model.engine:
        return "That of the starts, as far as the states hold it"
    return actuator_facts(model).get(OPENING, "Any: the thrust is taken to point along the first command at once")


def assumptions(model: SymbolicModel, image: bytes) -> Sheet:
    """The part of a sheet that the mission decides, with room for what is found later."""
    starts = model.starts(np.random.default_rng(0).normal(size=(SAMPLE, model.start_draws)))
    return {
        "image_sha256": hashlib.sha256(image).hexdigest(),
        "starts": [
            {
                "name": state.name,
                "unit": state.unit,
                "sigma": float(f"{(values - values[0]).std():.2g}"),
                "verified": None,
            }
            for state, values in zip(model.stated, starts.T, strict=False)
        ],
        "start_attitude": _start_attitude(model),
        "errors": [{"name": name, "size": size} for name, size in error_facts(model, _amount) if name != OPENING],
        "not_modelled": list(not_modelled(model)),
        "verdict": None,
        "margins": None,
    }


def with_findings(sheet: Sheet, findings: Findings) -> Sheet:
    """Only what was found by flying this very image counts."""
    own = {name: each for name, each in findings.items() if each and each.get("image_sha256") == sheet["image_sha256"]}
    if verdict := own.get("verdict"):
        flown = [values for name, values in verdict.get("each_flight", {}).items() if name.startswith("start ")]
        extents: list[Any] = [[min(values), max(values)] for values in flown] or [None] * len(sheet["starts"])
        starts = [start | {"verified": extent} for start, extent in zip(sheet["starts"], extents, strict=False)]
        sheet = sheet | {"starts": starts, "verdict": {key: verdict[key] for key in OF_THE_VERDICT}}
    if margins := own.get("margins"):
        parts = [(each, kind == "margins") for kind in ("margins", "undeclared") for each in margins[kind]]
        rows = [{key: each[key] for key in OF_A_MARGIN} | {"declared": declared} for each, declared in parts]
        sheet = sheet | {"margins": rows}
    return sheet


def sheet_texts(sheet: Sheet, markdown: str) -> tuple[str, str]:
    """NAME.json and NAME.md, whose last section is written anew."""
    validity = templates().get_template("validity.md.j2").render(sheet=sheet)
    return json.dumps(sheet, indent=1, allow_nan=False) + "\n", markdown.partition(HEADING)[0] + HEADING + validity


def restated(stored: str, markdown: str, findings: Findings) -> tuple[str, str]:
    """The texts of a sheet that is already written, with new findings."""
    return sheet_texts(with_findings(json.loads(stored), findings), markdown)
