"""Latency shifts from overlapping models."""
