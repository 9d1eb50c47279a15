"""Which readings and sensors can be believed."""
