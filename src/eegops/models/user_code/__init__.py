"""The code of a family that is not ours: finding, hashing, running and shipping it."""
