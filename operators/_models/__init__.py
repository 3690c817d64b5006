"""The signal models. `contract` says what the engine asks of each."""
