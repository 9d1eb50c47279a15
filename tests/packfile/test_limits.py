import dataclasses
import re
import tomllib

import pytest

from bmsd import BmsdError, load_cell
from bmsd.packfile.limits import Limits, complete_limits
from bmsd.packfile.schema import check_pack_file
from tests.packfile.layouts import SMALLEST_FILE
from tests.support import ROOT


def read(table):
    given = check_pack_file(SMALLEST_FILE | {"limits": table}, "pack.toml").given_limits()
    return complete_limits(given, load_cell("generic-nmc"), "pack.toml")


def test_what_is_not_set_comes_from_the_cell_model():
    assert read({"max_voltage_v": 4, "delay_s": 0}) == Limits(2.5, 4.0, delay_s=0.0)


def test_charging_is_allowed_no_colder_than_use():
    assert read({"min_temperature_c": 10}).min_charge_temperature_c == 10


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Limits)])
def test_every_limit_can_be_set_and_is_documented(name):
    value = (getattr(read({}), name) or 1) * 0.9
    assert getattr(read({name: value}), name) == value
    assert f"`{name}`" in (ROOT / "docs/reference/alarms.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"max_voltage": 4.1}, 'did you mean "max_voltage_v"'),
        ({"xyz": 1}, "the keys are min_voltage_v,"),
        ({"max_voltage_v": 4200}, "the volts of one cell"),
        ({"max_voltage_v": "4.2"}, "should be a number"),
        ({"max_voltage_v": True}, "should be a number"),
        ({"max_temperature_c": float("nan")}, "should be a number"),
        ({"max_charge_a": -50}, "without a sign"),
        ({"max_imbalance": 10}, "a share"),
        ({"min_voltage_v": 4.3}, "min_voltage_v = 4.3 is not below max_voltage_v = 4.2 (the default)"),
        ({"max_temperature_c": -5}, "min_charge_temperature_c = 0 (the default) is not below"),
        (4.2, "should be a [limits] table"),
    ],
)
def test_a_mistake_is_named_with_its_file(table, said):
    with pytest.raises(BmsdError, match=f"^pack.toml: .*{re.escape(said)}"):
        read(table)


def test_the_manuals_example_is_read():
    (example,) = re.findall(
        r"```toml\n(\[limits.*?)```", (ROOT / "docs/reference/alarms.md").read_text(encoding="utf-8"), re.DOTALL
    )
    assert read(tomllib.loads(example)["limits"]).max_voltage_v == 4.15
