"""What every family of models supplies, and what it is given. A family is a folder."""
