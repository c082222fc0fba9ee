"""The samplers. Reach them through `jhawkes.simulate`."""
