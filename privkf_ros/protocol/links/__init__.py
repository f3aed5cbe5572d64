"""What parties say to each other, its bytes, and the sealed channels that carry it."""
