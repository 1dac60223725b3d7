"""Training policies. This needs the ``train`` extra."""
