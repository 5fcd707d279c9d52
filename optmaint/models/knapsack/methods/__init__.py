"""The knapsack's methods: ``pyomo`` is `milp`; ``network`` is `branch_and_bound`, with `sweep`. Both use `greedy`."""
