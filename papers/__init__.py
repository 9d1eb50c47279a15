"""Each paper's experiment, run again: `make papers`."""
