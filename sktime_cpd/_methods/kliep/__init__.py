"""The density ratio of two sliding windows."""
