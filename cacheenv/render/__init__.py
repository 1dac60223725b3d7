"""Pictures of what an agent did. Nothing here needs a screen, except the ``human`` mode."""
