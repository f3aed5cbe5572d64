"""Keys, Paillier arithmetic, fixed point and sealed channels."""
