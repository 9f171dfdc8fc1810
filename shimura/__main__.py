"""``python -m shimura`` is the ``shimura`` command."""

from shimura.cli import main

if __name__ == "__main__":
    main()
