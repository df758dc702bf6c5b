"""Rewrites plain JAX so that XLA compiles it well. Only this package knows XLA's habits.

`tracing` reads a function, `graph` flattens it while `rules` replace its slow operations,
`storing` decides which values go to memory, and `rewrite` puts it together again.
"""
