"""The three families of model. Each can be read alone."""
