"""One family of convex programs, its two solvers, and the check that judges both."""
