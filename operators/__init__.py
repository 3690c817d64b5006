"""The mathematics on arrays: no streamz, no files."""
