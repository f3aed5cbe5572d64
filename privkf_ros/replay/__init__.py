"""Run a recorded or simulated flight through the roles, and score it."""
