"""The joint and the dual extended Kalman filter, and the model, start and report that they share."""
