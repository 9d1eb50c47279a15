import subprocess
import sys

import pytest

from tests.support import ROOT, library, shared


@pytest.mark.slow
def test_polling_on_a_real_kernel():
    library("scapy")
    # Without asammdf and numba's compiler, which would take minutes under emulation.
    script = "import bmsd.bus.imports as i; i.hide_asammdf(); import tests.bus.polling.against_scapy as checks"
    inside = ["env", "NUMBA_DISABLE_JIT=1", sys.executable, "-c", f"{script}; checks.main('socketcan', 'vcan0')"]
    done = subprocess.run([shared("with-vcan"), *inside], cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("ok ") == 4
