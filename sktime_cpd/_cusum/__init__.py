"""The bank of CUSUM charts behind the Gaussian and the neural detectors."""
