"""One module for each way to allocate. Every method returns a checked `Allocation` or raises."""
