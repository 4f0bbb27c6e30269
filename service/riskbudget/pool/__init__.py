"""Worker processes, their queue and their deadlines. This package knows bytes, not finance."""
