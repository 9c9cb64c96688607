import math
import re
from dataclasses import replace

import pytest
from support.solver_missions import changed, shipped_reference

from gcnet.cli.run_summary import solution_summary
from gcnet.report.run_text import solution_text


def test_a_flight_by_dates_is_labelled_with_its_frame_and_its_launch():
    text = solution_text(solution_summary(shipped_reference("mars-2028")))
    assert "Frame: centre SUN, axes ICRF, start at 2028-10-01T00:00:00 TDB." in text
    push = map(float, re.search(r"launcher adds .*\((.*)\)", text)[1].split(","))
    assert math.hypot(*push) == pytest.approx(1000.0, abs=0.1)


def test_each_rejected_root_is_given_its_own_reason():
    landing = shipped_reference("landing")
    mission = changed("landing", spacecraft={"dry_mass": 570.0}, objective={"revolutions": 0})
    good = next(root for root in landing.roots if root.admissible)
    faults = {"revolutions": 1}, {"lowest_radius": 5e3}, {"final_mass": 560.0}
    roots = (good, *(replace(good, admissible=False, **fault) for fault in faults))
    rows = solution_text(solution_summary(replace(landing, mission=mission, roots=roots))).splitlines()[-3:]
    assert [row.split("  ")[-1].strip() for row in rows] == [
        "other revolutions than asked",
        "under the minimum radius",
        "under the dry mass",
    ]
