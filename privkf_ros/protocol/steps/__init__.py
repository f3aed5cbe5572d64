"""Which reports make up the next step."""
