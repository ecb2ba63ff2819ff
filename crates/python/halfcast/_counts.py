"""What a conversion in memory met and lost."""

from dataclasses import astuple, dataclass


@dataclass(frozen=True, slots=True)
class Counts:
    """What a conversion met and lost. Counts add up with `+`."""

    values: int = 0
    """Values converted."""
    overflowed: int = 0
    """Finite values beyond the target's largest, under every rule, saturated or not."""
    underflowed: int = 0
    """Values that were not zero and became zero."""
    nans: int = 0
    """NaNs in the input."""
    infinities: int = 0
    """Infinities in the input."""
    negatives: int = 0
    """Values below zero that became zero in integers, which have no sign."""

    def __add__(self, other: "Counts") -> "Counts":
        if not isinstance(other, Counts):
            return NotImplemented
        return Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))
