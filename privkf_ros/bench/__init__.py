"""`privkf bench`: the roles beside a baseline, in one run."""
