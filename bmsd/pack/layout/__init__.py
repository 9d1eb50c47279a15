"""Where a pack's values are: the [signals] of a pack file, resolved against a DBC or a table."""
