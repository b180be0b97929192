"""Whether the variables that a fit has selected could have been selected from noise."""


class NoiseWarning(UserWarning):
    """What a fit has selected does not stand out from the noise."""
