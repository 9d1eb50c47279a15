"""Raising and ending alarms: limits, a cell against its peers, and faulty sensors."""
