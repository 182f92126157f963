"""The errors of a bench's radios that change while it runs."""


class RadioErrors:
    """Those of the preset named `impairments`, drawn from the seed."""

    def __init__(self, impairments: str, seed: int) -> None:
        self.impairments, self.seed = impairments, seed
