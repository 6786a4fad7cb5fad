"""CUSUM on learned likelihood ratios."""
