"""The earlier models: the paper's network, between a Griffin-Lim start and small correctors.

Their released weights depend on every step here, so this family is frozen.
"""
