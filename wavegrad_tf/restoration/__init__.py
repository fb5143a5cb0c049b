"""Giving a predicted mel the detail that it lacks: by a small network, or by a fixed filter."""
