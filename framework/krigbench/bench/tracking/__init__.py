"""MLflow. Only `store` imports it, and it runs in a process of its own beside the trials."""
