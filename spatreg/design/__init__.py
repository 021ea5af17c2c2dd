"""The front end: frames, files and formulas in, one checked `Design` out."""
