"""Choosing a kind of model and its settings, with no labels."""
