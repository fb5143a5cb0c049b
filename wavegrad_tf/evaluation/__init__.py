"""Objective metrics, the search for a schedule, and the listening page."""
