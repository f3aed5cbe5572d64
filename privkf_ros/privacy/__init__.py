"""Who can solve for whom: the exposure test, the audit and the guard's rule."""
