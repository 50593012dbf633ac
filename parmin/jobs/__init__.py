"""Job files: a problem described in TOML."""
