"""The deployment file: what all parties agree on."""
