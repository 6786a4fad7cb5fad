"""CUSUM on Gaussian likelihood ratios."""
