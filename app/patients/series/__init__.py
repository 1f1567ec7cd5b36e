"""A stay's stored readings, as the series that a model reads."""
