"""Playing a timeline: what an agent knows of the past, batches of timelines, and schedules."""
