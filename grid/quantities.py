"""Number types with their valid ranges. Every range is finite, which also keeps out NaN and infinity."""

from typing import Annotated, Any

from annotated_types import Ge, Gt, Le
from numpy.typing import NDArray

Array = NDArray[Any]

BASE_KVA = 1000.0
# Stands in for zero, so that a loop of ideal lines still shares its current in one definite way.
LEAST_REACTANCE_OHM = 1e-6
LARGEST = 1e9
LONGEST_MIN = 1e8
MOST_SHARE = 100  # of a reactive load
UNEARTHED_PU = 1e3  # a zero-sequence impedance above this is no path to earth

Number = Annotated[float, Ge(-LARGEST), Le(LARGEST)]
NonNegative = Annotated[float, Ge(0), Le(LARGEST)]
NonPositive = Annotated[float, Ge(-LARGEST), Le(0)]
Positive = Annotated[float, Gt(0), Le(LARGEST)]
Minutes = Annotated[float, Ge(0), Le(LONGEST_MIN)]
Duration = Annotated[float, Ge(0.001), Le(LONGEST_MIN)]
Rate = Annotated[float, Ge(0), Le(1000)]  # a year
Fraction = Annotated[float, Ge(0), Le(1)]
PerUnit = Annotated[float, Ge(0), Le(2)]
Share = Annotated[float, Ge(-20), Le(20)]  # fitted shares of a load can lie outside 0 to 1
ReactiveShare = Annotated[float, Ge(-MOST_SHARE), Le(MOST_SHARE)]
ROverX = Annotated[float, Ge(0), Le(100)]
Angle = Annotated[float, Ge(-360), Le(360)]
Position = Annotated[int, Ge(-1000), Le(1000)]  # of a tap changer
Count = Annotated[int, Ge(0), Le(10**9)]
