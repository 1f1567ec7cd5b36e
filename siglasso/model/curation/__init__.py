"""Makes a data set fit to learn from or to score on, so that no few records decide the outcome."""
