"""Problems: `(*, options) -> Problem`."""
