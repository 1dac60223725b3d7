"""The Gymnasium environments, single and vectorised, and the wrapper that offers candidates."""
