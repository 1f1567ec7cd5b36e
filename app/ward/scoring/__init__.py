"""Scoring each live estimate against the result that follows it, and each model's running error."""
