"""The kriging algebra. It works on the unit cube and knows nothing of plugins, files or pandas."""
