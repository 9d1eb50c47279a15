"""A pack's state at one moment, as the records that alarms, analytics and every outlet read."""
