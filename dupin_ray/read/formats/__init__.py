"""One reader for each format. `opening` tells which a file is."""
