"""What the site and each patient are set to watch: the followed models and their rules."""
