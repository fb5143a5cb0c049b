"""All that speaks without TensorFlow."""
