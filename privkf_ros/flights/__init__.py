"""Recorded and simulated flights, and the results of running them."""
