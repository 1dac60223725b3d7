"""``python -m cacheenv_train`` is the ``cacheenv`` command."""

from cacheenv_train.cli import main

if __name__ == "__main__":
    main()
