"""`python -m parmin` is the `parmin` command."""

from parmin.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
