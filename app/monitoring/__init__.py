"""Live patients: readings stream in, and estimates and alerts come out."""
