"""Explaining an event: where the fault is, what sets it apart, and what may have caused it."""
