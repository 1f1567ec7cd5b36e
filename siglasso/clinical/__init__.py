"""What is known of each channel: its names and codes, its units and its plausible range."""
