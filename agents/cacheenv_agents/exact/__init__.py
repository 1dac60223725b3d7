"""The oracles: integer programs for an instance and for a timeline, with proven lower bounds.

A *demand* is one content at one router that requests it. A *route* is a demand and a candidate path
that may serve it: one of the paper's variables y. *Flow rows* are a solution, as an array with rows
of (content, path, flows). Its copies are at the paths' ends, and all other flows miss.
"""
