"""The C back end: a generated module becomes a stand-alone solver in C99.

`tracing` records the module's expressions as a graph, `problem` collects them, `statements` turns the graph into ball
arithmetic in C, and `sources` fills templates/solver. `building` compiles the result, `caching` keeps it, and
`binding` runs it from Python. `calling` joins these steps.
"""
