"""Selection strategies: which terms make the trend of blind kriging."""
