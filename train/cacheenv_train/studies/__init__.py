"""Sweeps over scenario options, and the reproduction of the paper, which is four of them."""
