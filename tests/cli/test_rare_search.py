import json

import pytest
from support.runs import gcnet

from gcnet import sim
from gcnet.ground.teachers import choice as teachers


@pytest.mark.parametrize(
    ("probability", "limit", "outcome", "counted"),
    [(0.5, "5 m", "passed", 5), (0.5, "1 mm", "failed", 5), (0.9999, "5 m", "not proven", None)],
)
def test_only_a_count_sets_the_status_of_a_search(tmp_path, monkeypatch, probability, limit, outcome, counted):
    def reassuring(reference, *_, **__):
        return sim.RareEstimate(reference.mission, 0, 0.0, (0.0, 1e-7), 20_000, 7, {}, (), ())

    monkeypatch.setattr(sim, "estimate_rare", reassuring)
    monkeypatch.setattr(teachers, "optimum_of", lambda *_, **__: None)  # which takes longest
    conditions = tmp_path / "other.toml"
    conditions.write_text(f'[requirements]\nprobability = {probability}\nposition = "{limit}"\nvelocity = "1 m/s"\n')
    options = ["--rare", "--conditions", conditions, "--json"]
    found = json.loads(gcnet("verify", "mars-descent", *options, status=int(outcome != "passed")).stdout)
    assert (found["outcome"], found["counted"] and found["counted"]["flights"]) == (outcome, counted)
