"""`gqrgen check`: the whole decision on a log or a model."""
