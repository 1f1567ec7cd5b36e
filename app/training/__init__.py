"""Trainings: durable jobs that turn a data set into a model version."""
