import pytest

from bmsd.bus.recorder import write_log
from bmsd.sim.pack import SimulatedPack


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """Ten minutes of a 12-cell pack, as the arguments of `bmsd replay`. The bus is silent from 400 to 500 s."""
    pack, log = SimulatedPack(12), tmp_path_factory.mktemp("drive") / "drive.log"
    before, _, after = pack.advance(400), pack.advance(100), pack.advance(100)
    write_log(log, [before, after])
    return log, "--pack", "bmsd", "--cell-count", 12
