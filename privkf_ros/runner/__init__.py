"""Which processes make up a deployment; starting and stopping them."""
