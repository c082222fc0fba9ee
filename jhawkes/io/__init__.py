"""Tables in. Reach them through `jhawkes.read_events`."""
