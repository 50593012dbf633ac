"""The trade-off between two or three objectives. docs/trade-offs.md tells how it is traced."""
