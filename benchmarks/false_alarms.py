"""Sensor alarms for each month of a pack's own logs. On a pack with sound sensors, all of them are false.

python -m benchmarks.false_alarms PACK_FILE LOG [LOG...]
"""

import argparse

import numpy as np

from bmsd.monitor.pipeline import Replay, batch_times
from bmsd.packfile.spec import load_pack
from bmsd.readings import MAX_TABLE_STEP_S
from harness.fault_trials import sensor_alarms

MONTH_S = 30 * 86_400


def main(pack_file, logs):
    replay, times_s = Replay(logs, [load_pack(pack_file)]), []
    for batch in replay.batches():
        replay.feed(batch)
        times_s.append(np.unique(batch_times(batch).round()))
    replay.finish()
    steps_s = np.diff(np.concatenate(times_s))
    raised = sensor_alarms(replay.pipelines[0].monitor)
    print(f"{steps_s.sum() / 86_400:.1f} days, {steps_s[steps_s <= MAX_TABLE_STEP_S].sum() / 3600:.0f} hours logged")
    print(f"sensor alarms: {raised or 'none'}; {sum(raised.values()) * MONTH_S / steps_s.sum():.1f} a month")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pack_file", metavar="PACK_FILE")
    parser.add_argument("logs", metavar="LOG", nargs="+")
    main(**vars(parser.parse_args()))
