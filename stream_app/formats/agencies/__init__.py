"""Exports with a shape of their own, one a module. `formats.registry` lists them."""
