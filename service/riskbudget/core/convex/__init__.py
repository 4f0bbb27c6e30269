"""One family of convex programs, its two solvers, and the check that judges both.

Read `program` and `region` for the problem, then `solve` for the way to a checked answer. The fast solver is
`interior_point`, the fallback is `conic`, and the check is `certificate`. `local_minimum` builds on these for the
problems that are not convex.

A `Region`, `Program`, `Point` or `Attempt` is changed only by `replace`. They are not frozen, since that would double
the cost of making one, and a small solve makes a dozen.
"""
