"""Column generation: `search` has the loop and the bound, `master` the LP, `pricing` the subproblem.

`branching` makes a branch and price of it.
"""
