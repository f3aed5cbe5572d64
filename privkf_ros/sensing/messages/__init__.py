"""From messages to samples. `readers` stands in front of every type, live or recorded."""
