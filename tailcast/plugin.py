"""All that a package needs to add a kind of model. It names its subclass of `Bank` in the entry point group
`tailcast.kinds`, and its tests call `check_kind`.
"""

from tailcast.api.checking import check_kind
from tailcast.models.bank import Bank, BankOutput, Batch, Progress
from tailcast.models.numerics.compiled import kernel
from tailcast.models.options import ModelInput, Options, Warmup
from tailcast.models.study import Chart, Estimate, Sample, Study

__all__ = [
    "Bank",
    "BankOutput",
    "Batch",
    "Chart",
    "Estimate",
    "ModelInput",
    "Options",
    "Progress",
    "Sample",
    "Study",
    "Warmup",
    "check_kind",
    "kernel",
]
