"""`python -m lmigen`, for where the folder of scripts is not on the path."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
