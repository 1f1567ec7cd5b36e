"""A package, so that its browser is closed before any other test runs: Playwright holds the thread's event loop."""
