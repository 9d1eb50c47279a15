import signal
import subprocess
import sys

from tests.support import ROOT

INTERRUPTED_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, args: event == "import" and args[0] == "typer" and signal.raise_signal(signal.SIGINT))
from bmsd.__main__ import main
main()
"""


def test_ctrl_c_before_any_command_is_loaded_ends_in_silence():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_IMPORT], capture_output=True, cwd=ROOT, check=False)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, b"")
