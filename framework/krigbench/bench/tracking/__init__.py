"""MLflow. Only `client` and its users import it, in a process of their own beside the trials."""
