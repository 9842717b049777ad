"""Learning a costly response from a model of a cheaper one."""
