"""The method of Brianzi and Del Prete as printed, in *Stability of the recovery of missing samples in
derivative oversampling*.

f has the band [−omega, omega]. Its values and derivatives are sampled every 2π·ratio/omega, or its values
alone every π·ratio/omega. Arrays hold consecutive samples from `first_index` on; `lost` lists indices.
"""

from ._generators import dual_generator_derivatives, dual_generators, ferreira_signal
from ._matrices import Blocks, one_channel_matrix, recovery_blocks, recovery_matrix
from ._recovery import recover_derivatives, recover_one_channel, recover_pairs, recover_values
from ._regularization import discrepancy_parameter, tikhonov
from ._sampling import one_channel_right_hand_side, reconstruct, reconstruct_one_channel, right_hand_side
from ._stability import (
    EigenvalueBounds,
    eigenvalue_bounds,
    is_triangular,
    separating_interleaving,
    triangular_matrix,
)

__all__ = [
    "Blocks",
    "EigenvalueBounds",
    "discrepancy_parameter",
    "dual_generator_derivatives",
    "dual_generators",
    "eigenvalue_bounds",
    "ferreira_signal",
    "is_triangular",
    "one_channel_matrix",
    "one_channel_right_hand_side",
    "reconstruct",
    "reconstruct_one_channel",
    "recover_derivatives",
    "recover_one_channel",
    "recover_pairs",
    "recover_values",
    "recovery_blocks",
    "recovery_matrix",
    "right_hand_side",
    "separating_interleaving",
    "tikhonov",
    "triangular_matrix",
]
