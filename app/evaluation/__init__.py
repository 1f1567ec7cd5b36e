"""A version on a site's own patients: its accuracy there, and its intervals measured anew."""
