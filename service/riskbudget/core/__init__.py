"""The mathematics: plain functions on arrays, with no knowledge of HTTP or JSON."""
