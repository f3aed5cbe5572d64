"""A sensor's plaintext work: from a message to a sample, and from a sample to a clean reading."""
