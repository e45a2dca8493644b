"""`python -m ies_gym.cli`."""

from . import main

if __name__ == "__main__":
    main()
