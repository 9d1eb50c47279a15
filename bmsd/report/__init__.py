"""The health report: what a recording or a state folder tells of a pack, and what it does not."""
