"""All that knows XLA, threads or caches."""
