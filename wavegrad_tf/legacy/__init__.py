"""The refiner: the paper's network, between a Griffin-Lim start and small correctors.

It is here for the models and runs that users stored, whose weights depend on every step. Only
`model/stored.py` knows this folder, so no new one can be made.
"""
