"""The live ward: the list of patients with their estimates and alerts, and the loops that keep it up to date."""
