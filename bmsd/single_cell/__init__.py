"""One cell's recording, run through one estimator or through all of them side by side."""
