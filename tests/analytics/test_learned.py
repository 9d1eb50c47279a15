"""What is told and handed on of a learned model."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from bmsd.analytics.learned import curve, known_so_far, model_to_share, most_telling_use
from bmsd.cell.file import read_cell, write_cell
from bmsd.learning.family import SOC, stands_for_a_family
from tests.learning.plant import Plant


@cache
def teacher():
    return Plant().rest().cycle(2).heard().snapshot()


def test_a_second_pack_is_better_at_once(tmp_path):
    write_cell(model_to_share(teacher()), tmp_path / "learned.toml")
    errors = []
    for soc in (0.2, 0.35, 0.5, 0.65, 0.8):
        second = Plant(capacity_ah=70, soc=soc).rest(300)
        taught = second.heard(second.spec(model=str(tmp_path / "learned.toml"))).snapshot()
        untaught = second.heard().snapshot()
        assert abs(taught.soc - soc) < min(0.03, 2 * taught.soc_std)
        errors.append((taught.soc - soc, untaught.soc - soc))
    with_file, without = np.abs(errors).mean(axis=0)
    assert with_file < without / 4


@pytest.mark.parametrize(("capacity_error", "band_v", "error_v"), [(0.031, 0.04, 0.04), (0.029, 0.001, None)])
def test_a_saved_model_keeps_its_doubt(tmp_path, capacity_error, band_v, error_v):
    knowledge = teacher().knowledge
    std_v = np.where((SOC < 0.1) | (SOC > 0.95), 0.5, band_v)
    lesson = dataclasses.replace(knowledge.lesson, capacity_error=capacity_error, ocv_std_v=std_v)
    snapshot = dataclasses.replace(teacher(), knowledge=dataclasses.replace(knowledge, lesson=lesson))
    write_cell(model_to_share(snapshot), tmp_path / "learned.toml")
    saved = read_cell(tmp_path / "learned.toml")
    assert saved.ocv_error_v == pytest.approx(error_v or snapshot.model.ocv_error_v)
    assert stands_for_a_family(saved) == (capacity_error > 0.03)


def test_the_band_narrows_about_the_true_curve():
    before, after = curve(Plant().rest(300).heard().snapshot()), curve(teacher())
    middle = (SOC >= 0.15) & (SOC <= 0.95)
    assert before.learned_v is None
    assert after.learned_v[middle] == pytest.approx(np.interp(SOC, *Plant().curve)[middle], abs=0.02)
    assert after.std_v[middle].mean() < before.std_v[middle].mean() / 2


def test_the_advice_follows_what_has_been_seen():
    plant = Plant().rest(300)
    snapshot = plant.heard().snapshot()
    assert known_so_far(snapshot).startswith("Nothing is learned yet")
    assert most_telling_use(snapshot) == "Charge to full once."
    snapshot = plant.charge().rest().heard(plant.spec(learn=False)).snapshot()
    assert (
        known_so_far(snapshot)
        == "Learning is off, so the curve is that of generic-nmc. Full has been seen, but not empty."
    )
    assert "nearly empty" in most_telling_use(snapshot)
    assert known_so_far(teacher()).endswith("has been counted.")
    assert most_telling_use(teacher()) is None
