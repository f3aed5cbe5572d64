"""The roles: messages in, messages out. No clock, socket or thread.

`now` is always the caller's monotonic time in seconds. It paces time-outs, and never enters the
filter, which knows only stamps.
"""
