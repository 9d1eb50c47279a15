"""The estimators by name. This module is light, so that the command line can list them."""

from bmsd.errors import BmsdError, suggestion

DEFAULT = "joint-ekf"
NAMES = (
    "joint-ekf",
    "dual-ekf",
    "ekf-soh",
    "pacer",
    "ocv-ekf",
    "wrls",
    "wrls-variable",
    "ekf",
    "joint-ekf-ar",
    "ffrls-aukf",
    "aukf",
    "coulomb",
)
_OWN_MODULES = {"joint-ekf": "ekf.joint", "dual-ekf": "ekf.dual"}


def module_of(name: str) -> str:
    """The module that holds an estimator's `METHOD`. A paper's method has one of its name in `papers`."""
    return "bmsd.estimators." + _OWN_MODULES.get(name, "papers." + name.replace("-", "_"))


def checked_name(name: str | None) -> str:
    """The estimator that a user means; None is the default."""
    if name is None:
        return DEFAULT
    if name not in NAMES:
        raise BmsdError(
            f'no estimator is called "{name}"{suggestion(name, NAMES) or "; choose from " + ", ".join(NAMES)}'
        )
    return name
