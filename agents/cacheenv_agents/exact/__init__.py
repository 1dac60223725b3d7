"""The oracles: integer programs for an instance and for a timeline, with proven bounds."""
