"""The SAV step, and the controllers that choose its size."""
