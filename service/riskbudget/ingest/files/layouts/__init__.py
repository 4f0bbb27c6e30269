"""The shapes that a table comes in. Each module recognises one, and turns it into a column for each asset."""
