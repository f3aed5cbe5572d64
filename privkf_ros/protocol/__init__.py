"""The roles: messages in, messages out. No clock, socket or thread."""
