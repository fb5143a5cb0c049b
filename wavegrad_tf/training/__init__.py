"""The Keras model, its losses and data, and what keeps a long run safe."""
