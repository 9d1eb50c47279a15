"""The compiled lanes against numpy and scipy, and the instructions that they become."""

import re

import numba
import numpy as np
import pytest
from llvmlite import binding
from scipy import special

from bmsd.arrays import new_records, record_dtype
from bmsd.jit_pipeline import KernelCompiler
from bmsd.lanes.functions import erfc, exp, log
from bmsd.lanes.memory import numbered, pick
from bmsd.lanes.numbers import LANES

ROW = record_dtype(x=np.float64, positive=np.float64, exp=np.float64, log=np.float64, erfc=np.float64)


def fill(rows, count):
    for first in range(0, count, LANES):
        row = pick(rows, numbered(first, count))
        row.exp, row.log, row.erfc = exp(row.x), log(row.positive), erfc(row.x)


compiled_fill = numba.njit(fill, pipeline_class=KernelCompiler, _nrt=False)  # without numba's own instructions


def filled(function, x, count):
    rows = new_records(len(x), ROW)
    rows["x"], rows["positive"] = x, np.exp(np.clip(x, -700, 700))
    function(rows, count)
    return rows


@pytest.mark.parametrize("function", [fill, compiled_fill], ids=["python", "compiled"])
def test_the_series_are_as_exact_as_they_say(function):
    x = np.concatenate([np.linspace(-700, 700, 301), np.linspace(-7, 7, 500), [0, 1e-12, -1e-12, -1e9, -np.inf]])
    rows = filled(function, x, len(x))
    np.testing.assert_allclose(rows["exp"], np.exp(x), rtol=1e-10)
    np.testing.assert_allclose(rows["log"], np.log(rows["positive"]), rtol=0, atol=1e-10)
    np.testing.assert_allclose(rows["erfc"], special.erfc(x), rtol=0, atol=1e-9)


@pytest.mark.parametrize("count", range(1, LANES + 2))
def test_spare_lanes_write_nothing_beyond_the_end(count):
    rows = filled(compiled_fill, np.zeros(2 * LANES), count)
    assert rows["exp"].tolist() == [1] * count + [0] * (2 * LANES - count)


@pytest.mark.parametrize(
    ("triple", "cpu", "vector_product"),
    [
        ("x86_64-unknown-linux-gnu", "haswell", r"vmulpd.*ymm"),
        ("x86_64-unknown-linux-gnu", "generic", r"\bmulpd"),
        ("aarch64-unknown-linux-gnu", "generic", r"fmul\s+v\d+\.2d"),
    ],
)
def test_the_code_names_no_processor_and_becomes_vectors_on_each(triple, cpu, vector_product):
    filled(compiled_fill, np.zeros(1), 1)
    (text,) = compiled_fill.inspect_llvm().values()
    assert not re.search(r"llvm\.(x86|aarch64)", text)
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        machine = binding.Target.from_triple(triple).create_target_machine(cpu)
    except RuntimeError:
        pytest.skip(f"this llvmlite was built without {triple}")
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = triple, str(machine.target_data)
    assert re.search(vector_product, machine.emit_assembly(module))
