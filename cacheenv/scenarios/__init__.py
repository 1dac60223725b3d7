"""From scenario options to instances and timelines, with a class for each source of demand."""
