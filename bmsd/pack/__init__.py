"""From frames to a pack's state: pack file, decoder, monitor, alarms."""
