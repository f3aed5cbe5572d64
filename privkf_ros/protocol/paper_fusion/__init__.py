"""`fusion: paper`: Protocol 2 as it is printed. Each group's estimate has the prior in it.

Steps 1 and 2 are in `manager`, steps 3 to 5 in `aggregator`, and the end of step 5 in `feedback`.
"""
