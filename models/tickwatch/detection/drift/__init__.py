"""Drift: a departure from the trained behaviour that came too slowly to be an anomaly.

The recent reference learns such a change, so this is what keeps it from being learned in silence.
`blocks` keeps a bounded record of the stream's whole life, `review` decides from the newest block
which sensors are drifting, and `trends` says how far, since when and how fast.
"""
