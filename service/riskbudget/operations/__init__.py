"""One function for each route, from a request model through the core to a reply model."""
