"""Stored readings to train on."""
