"""Each sensor watches its own track, as nobody else can see it."""
