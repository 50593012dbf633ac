"""Going on without slow evaluations. docs/asynchronous.md describes it."""
