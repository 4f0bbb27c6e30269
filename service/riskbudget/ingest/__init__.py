"""From what callers send (JSON, labels, CSV and xlsx) to arrays."""
