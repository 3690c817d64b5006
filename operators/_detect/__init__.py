"""Finding dropouts in a stream."""
