"""Models, their unchangeable versions, and aliases."""
