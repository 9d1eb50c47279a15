import pytest

from bmsd.documents import pack_document, soh_document
from bmsd.monitor.pipeline import Pipeline
from tests.packfile.layouts import FOUR_CELLS, frames, message, pack, signal, words

CAR = FOUR_CELLS + message(0x300, "Car", signal("Health", 0, unit="%", scale=0.1), signal("Miles", 16, unit="mi"))


@pytest.mark.parametrize(("raw", "soh"), [(915, 0.915), (0, None), (0xFFFF, None)])
def test_the_bms_health_and_the_odometer_stand_beside_our_figures(tmp_path, raw, soh):
    pipeline = Pipeline(pack(tmp_path, CAR, 'cell_voltage = "Cell{n}"\nbms_soh = "Health"\nodometer = "Miles"'))
    pipeline.feed(frames((0x300, words(raw, 10_000, 0, 0))))
    for document in (pack_document, soh_document):
        found = document(pipeline.monitor.snapshot())
        assert (found["bms_soh"], found["odometer_km"]) == (soh, 16093.4)
