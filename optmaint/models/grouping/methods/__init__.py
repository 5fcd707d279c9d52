"""The algorithms for grouping.

    --method partition   partition.py, which chooses among the next six
                             subset_dp.py                    exact, for a few independent jobs
                             column_generation/              branch and price, for many independent jobs
                             discretisation/                 branch and price, for a few components that interact
                             lagrangian/                     a bound for any number that interact
                             large_neighbourhood_search.py   plans for groups that interact
                             local_search.py                 repairs and improves any plan
    --method pyomo       set_partitioning.py, over the groups and dates of columns.py
    a user's own rules   side_constraints.py, with rules.py to read them
    --method pymoo       genetic_algorithm.py

They share `costs` (each job's terms), `groups` (a group's saving at a date), `best_dates` (its best date, with a
bound), `structure_dp` (the best set of components to stop) and `consecutive_groups` (a first plan).

Groups are *independent* if each component has one job and crews are ample. A plan's saving is then the sum of what
its groups save by themselves. Otherwise they *interact*: a job's penalty depends on the date of the job before it, and
groups compete for crews.
"""
