"""Rules that choose the next batch of steps from the data so far."""
