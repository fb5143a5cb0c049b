"""Mels in NumPy: making, reading and checking them. Nothing here needs TensorFlow to load."""
