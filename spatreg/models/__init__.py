"""One file a model. Each only joins a family, a structure and an inference method."""
