"""Recorded flights. `reader.open_recording` stands in front of every format."""
