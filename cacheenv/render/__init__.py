"""Pictures and text that show what an agent did. Only the ``human`` mode needs a screen."""
