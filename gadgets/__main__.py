"""`python -m gadgets` is `csmri`."""

from gadgets.cli.main import main

if __name__ == "__main__":
    main()
