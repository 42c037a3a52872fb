"""The exceptions of the package."""


class BudgetError(RuntimeError):
    """The work asked for cannot finish within its budget. The message says what to change."""
