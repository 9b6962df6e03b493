"""The path of a tick, as pure functions over arrays. `pipeline.Pipeline` is the way in.

A step admits ticks into each stream's window (`windows`), runs the graph, and judges what the graph
says (`judging`). All that a stream remembers is in `state`, and every tuned number in `parameters`.
What a tick is compared with is in `references`, and how open anomalies are stacked in `layers`.

Shapes are written with N streams, T ticks, of which R are scored, a window of W ticks, S sensors,
of which the first M can alarm, and V views.

The loops are compiled with numba, and allocate nothing. So they spell out what numpy would do in
one call, and write into arrays that their callers have made. Their flags are passed by
keyword, though numba cannot compile a signature that insists on it.
"""
