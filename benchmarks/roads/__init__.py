"""The road level: its comparison with peers, and the fitting of its starting weights."""
