"""Fit a plant and its hardware to logs, by the errors of a Kalman filter's predictions."""
