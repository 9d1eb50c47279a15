import json

from tests.support import ROOT


def test_bars_start_at_zero_so_that_a_small_difference_looks_small():
    panels = json.loads((ROOT / "deploy/grafana/bmsd.json").read_text(encoding="utf-8"))["panels"]
    assert [panel["fieldConfig"]["defaults"].get("min") for panel in panels if panel["type"] == "bargauge"] == [0] * 3
