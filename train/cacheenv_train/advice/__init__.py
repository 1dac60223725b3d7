"""Advice for an operator: what to run, and where storage and bandwidth pay.

`parts` splits a problem into what chooses and what reports, and `trials` plays changed networks on
either. `sizing` and `upgrades` propose changes, and `findings` measures them. `wording` puts that
into sentences and tables, for the terminal and for the `page`.
"""
