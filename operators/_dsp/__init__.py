"""Prediction, pitch, compiled kernels and small networks: each once, for every model and the detector."""
