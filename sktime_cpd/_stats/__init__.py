"""Statistics that all layers share: arrays in, arrays out."""
