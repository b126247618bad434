"""``python -m modulopt`` is the modulopt command."""

from modulopt.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
