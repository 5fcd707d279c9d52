"""The algorithms for capacity.

    --method envelope   outer_approximation.py, which uses
                            piecewise_linear.py          the MILP relaxation
                            resource_decomposition.py    a bound for large problems, from each resource on its own
                            timing_branching.py          that bound in a tree, where there are fixed charges only
                                timing_search.py         its plans
                                surrogate_dual.py        its bounds, from timing_labels.py and timing_sizes.py
    --method pyomo      direct.py
    a user's own rules  side_constraints.py

All work on arrays from `scaling`. The first two keep to the limits of `presolve`, start from `fixed_cycles`, take the
`lagrangian_bound` at any duals that they meet, and keep their best plan and bound in `progress`.
"""
