"""The exceptions of the package."""


class BudgetError(RuntimeError):
    """The work asked for cannot finish within its budget. The message says what to change."""


class AccuracyWarning(UserWarning):
    """An estimate is less accurate than was asked for, or its standard error cannot be trusted."""


class FitWarning(AccuracyWarning):
    """A fit's estimates or standard errors need care. The same message is in its `notes`."""
