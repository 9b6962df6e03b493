"""The path of a tick, as pure functions over arrays. `pipeline.Pipeline` is the way in.

Shapes are written with N streams, T ticks, a window of W ticks, S sensors, of which the first M
can alarm, and V views.
"""
