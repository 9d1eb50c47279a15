"""One file a method, over shared Kalman algebra."""
