"""Each kind's problem as a practitioner would hand it to a general solver, for the instances of the benchmarks.

Tables of probabilities and costs come from our own evaluators, so that a peer loses no time there.
"""
