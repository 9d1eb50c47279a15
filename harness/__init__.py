"""What the tests and the benchmarks both need: recordings, injected faults, stand-in hardware. It is not installed."""
