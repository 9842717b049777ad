"""A weighted combination of fitted processes."""


class Ensemble:
    pass
