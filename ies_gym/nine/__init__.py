"""The plant of doi:10.62177/apemr.v3i2.1229: nine devices, and their translation into a hub."""

import ies_gym.data  # noqa: F401  # which imports the plant from here
