"""Logs and data frames: rows with a time column."""
