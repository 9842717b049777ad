"""From a table's columns to inputs, responses and failed runs."""
