"""A monitor for service metrics that keeps learning."""
