"""The linear algebra under a process: its likelihood, its predictions and their errors."""
