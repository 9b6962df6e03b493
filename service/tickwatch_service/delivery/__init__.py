"""Delivering alerts to the destinations of the configuration file, in a process of its own."""
