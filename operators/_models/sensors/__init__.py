"""Signals that are not sound: slow measurements and complex samples."""
