"""Tables in, and saved work in and out. Reach them through `jhawkes`."""
