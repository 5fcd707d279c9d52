"""Branch and price on a grid of dates that is refined as it goes, for groups that interact.

`region` is a node of the search, and `relaxation` has its bound and the argument for it. The LP of `master` proposes
multipliers. `grid` and `branching` say how a node is refined or split, and `search` has the loop.
"""
