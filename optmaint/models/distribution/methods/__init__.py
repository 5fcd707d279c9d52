"""The algorithms for distribution: `critical_fractiles` where there are no lanes, and otherwise `outer_approximation`.

That solves the `flow_program`, with `tangents` below the expected costs and `flow_covers` for the fixed costs.
"""
