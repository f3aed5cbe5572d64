"""States in plaintext, which only the query and the managers hold."""
