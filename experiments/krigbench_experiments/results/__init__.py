"""Results that come with the package, a folder each. `task=report results=NAME` finds them."""
