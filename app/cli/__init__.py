"""The `siglasso` command."""
