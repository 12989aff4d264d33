"""All that watches a run. It reads a scheme, and no scheme imports it."""
