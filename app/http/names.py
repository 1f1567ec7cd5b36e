"""Names that users choose and that appear in URLs."""

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
NAME_RULE = "Up to 64 letters, digits, dots, hyphens and underscores, starting with a letter or a digit."
