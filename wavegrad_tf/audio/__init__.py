"""Sound files, mel spectrograms, and the transforms between them."""
