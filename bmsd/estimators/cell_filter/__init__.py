"""The cell as a state-space model: what the joint and the dual EKF share. docs/accuracy.md has the equations."""
