"""CUSUM on the errors of an LSTM forecaster."""
