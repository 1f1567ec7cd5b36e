"""Files in requests: how this site wants them read, and a preview of what was understood."""
