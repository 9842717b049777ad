"""The built-in plugins. Each module of a subpackage is found by name; nothing lists them."""
