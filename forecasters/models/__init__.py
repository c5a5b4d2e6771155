"""One model a file. `forecasters.registry` lists them."""
