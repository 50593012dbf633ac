"""External programs: their inputs, running them, and reading their outputs."""
