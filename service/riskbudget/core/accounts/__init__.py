"""What an account adds to a mandate: `restrictions` on its trades, and the last `check` of its orders."""
