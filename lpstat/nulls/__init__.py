"""Null families: the plugin interface, the registry, the built-ins, and fitting them."""
