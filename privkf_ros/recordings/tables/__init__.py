"""Text tables, with or without a header, and the vendors' exports."""
