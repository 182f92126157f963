"""The errors that users meet. A message names the thing, the cause and the next step."""


class TrisError(Exception):
    """A run failed."""

    exit_code = 1


class DeviceError(TrisError):
    """A device could not be reached, or did not do as it was asked."""


class InputError(TrisError, ValueError):
    """A file or an argument is wrong, or asks for more than the bench can do."""

    exit_code = 2


class Infeasible(TrisError):
    """No beamformer was found that meets the requirements.

    Attributes:
        requirement: the `Problem` field that binds: "min_rate", "min_target_gain_w" or
            "max_avoid_w".
        required: what was asked, in that field's unit.
        attainable: what a design that was found does reach, in the same unit.
        proven: True if no design can meet all of the requirements together, False if the search
            only found none.
        user: index of the user that `required` and `attainable` speak of, if it is one user.
        row: the same for a row of `h_avoid`, or of an `h_target` that has rows.
    """

    exit_code = 3

    def __init__(
        self,
        message: str,
        requirement: str,
        required: float,
        attainable: float,
        proven: bool,
        user: int | None = None,
        row: int | None = None,
    ) -> None:
        # All in `args`, so that the error survives the trip back from a worker process.
        super().__init__(message, requirement, required, attainable, proven, user, row)
        self.requirement = requirement
        self.required = required
        self.attainable = attainable
        self.proven = proven
        self.user = user
        self.row = row

    def __str__(self) -> str:
        return str(self.args[0])
