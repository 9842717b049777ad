"""One trial: design → responses → fit → scores."""
