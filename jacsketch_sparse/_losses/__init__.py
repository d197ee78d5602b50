"""The losses in NumPy, for certificates and predictions. The kernels have their own half."""

from .base import Loss
from .multinomial import Multinomial
from .scalar import Hinge, Logistic, Squared, SquaredHinge

LOSSES: dict[str, Loss] = {
    "logistic": Logistic(),
    "squared": Squared(),
    "squared_hinge": SquaredHinge(),
    "hinge": Hinge(),
}

__all__ = ["LOSSES", "Logistic", "Loss", "Multinomial", "Squared", "SquaredHinge", "require_smooth"]


def require_smooth(loss: str, who_needs: str) -> None:
    if not LOSSES[loss].is_smooth:
        raise ValueError(
            f"{who_needs} a smooth loss, which loss={loss!r} is not. Use loss='squared_hinge', "
            "or fit_sparse with method='auto' and a positive l2 alone."
        )
