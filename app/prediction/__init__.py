"""Trajectories for readings sent with the request."""
