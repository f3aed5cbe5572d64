"""Draft a deployment from a recording, and calibrate its sensors against each other."""
