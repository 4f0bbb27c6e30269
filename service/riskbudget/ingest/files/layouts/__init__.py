"""The shapes that a table comes in, each turned into a column for each asset.

`covariance`, `long`, `stacked`, `paired` and `wide` are the layouts. `long_columns` finds the keys of a long table,
`quotes` and `joined_names` read a header with several fields for each asset, and `bars` refuses quotes that pass for
assets.
"""
