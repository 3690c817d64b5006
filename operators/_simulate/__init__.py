"""Synthetic signals and damage, for tests, training and `burstmend damage`."""
