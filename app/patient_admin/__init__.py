"""The routes for a stored patient: details, readings, movements, merges and erasure."""
