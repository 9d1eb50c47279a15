"""What is in a log, a DBC or a table, or on a bus, and what looks wrong with it."""
