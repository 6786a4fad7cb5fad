"""Compiled loops: arrays in, arrays out, and no pandas or sktime."""
