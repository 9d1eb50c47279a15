"""Several cells side by side: numbers that hold a value for each, and compile to vector instructions."""
