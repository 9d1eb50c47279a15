"""Banks: packs in parallel, which feed one load."""
