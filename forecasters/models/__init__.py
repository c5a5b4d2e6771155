"""One model a file, and a folder for each paper. `forecasters.registry` lists them."""
