"""Faster arithmetic where the machine has it. Each piece falls back to gmpy2."""
