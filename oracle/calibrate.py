"""The released path of `ies_gym.oracle.paper.calibrate`."""

from .paper.calibrate import *  # noqa: F403
from .paper.calibrate import main

if __name__ == "__main__":
    main()
