"""Plain JAX to forms that XLA compiles well. Only this package knows XLA's habits and options.

`tracing` reads a function, `graph` flattens it while `rules` replace its slow operations,
`storing` decides which values go to memory, and `rewrite` puts it together again.
"""
