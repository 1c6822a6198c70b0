"""Run the command line as ``python -m skecg``."""

from skecg.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
