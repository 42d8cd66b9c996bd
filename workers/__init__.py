"""The steps of a run, and the queue that carries them."""
