"""Between recordings and a live graph: play one, or survey the other."""
