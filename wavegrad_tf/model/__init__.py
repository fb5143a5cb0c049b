"""The Keras model, its way from mel to audio, and its stored forms."""
