"""One examination's settings and results, and the steps that the window and the CLI both run."""
