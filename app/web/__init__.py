"""The pages: static files that use the public API, as any other client does."""
